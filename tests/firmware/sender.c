/* Sends the packets in packets.h, which the tests write: to standard output, or to an AVR's serial port. */

#include <math.h>
#include <stdlib.h>

#include "rtclassify.h"

#ifdef __AVR__
#include <avr/io.h>

static void put_byte(uint8_t byte)
{
    UCSR0B = 1 << TXEN0;
    loop_until_bit_is_set(UCSR0A, UDRE0);
    UDR0 = byte;
}
#else
#include <stdio.h>
#define put_byte putchar
#endif

#define EXPECT(condition) if (!(condition)) abort()

static void to_output(void *context, const uint8_t *bytes, size_t length)
{
    EXPECT(context == NULL && length > 0 && length <= 255);
    while (length-- > 0) {
        put_byte(*bytes++);
    }
}

int main(void)
{
#include "packets.h"
    return 0;
}

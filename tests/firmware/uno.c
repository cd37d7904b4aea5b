/* A simulated Arduino Uno, with the registers of an MPU-6050 on its I2C bus.
 *
 *     uno FIRMWARE.elf OUTPUT SECONDS [UNPLUG_S REPLUG_S]        OUTPUT gets the serial port's bytes
 */

#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>

#include <simavr/avr_twi.h>
#include <simavr/avr_uart.h>
#include <simavr/sim_avr.h>
#include <simavr/sim_elf.h>

enum { CLOCK_HZ = 16000000, ADDRESS = 0x68, RANGE = 0x1C, ACCELERATION = 0x3B, POWER = 0x6B, ASLEEP = 0x40 };

static const double G[] = {0.5, 0.25, -100}; /* z is beyond any range */

static avr_t *avr;
static double unplug_s, replug_s;
static uint8_t registers[256] = {[POWER] = ASLEEP};

static uint8_t read_register(uint8_t index)
{
    const int offset = index - ACCELERATION;
    if (offset < 0 || offset >= 6 || registers[POWER] & ASLEEP) {
        return registers[index];
    }
    const double counts = G[offset / 2] * (16384 >> (registers[RANGE] >> 3 & 3));
    const uint16_t word = (uint16_t)(int16_t)(counts < INT16_MIN ? INT16_MIN : counts);
    return (uint8_t)(offset % 2 ? word : word >> 8);
}

static void on_bus(avr_irq_t *irq, uint32_t value, void *reply)
{
    static bool addressed, index_is_next;
    static uint8_t index;
    const avr_twi_msg_t event = ((avr_twi_msg_irq_t){.u.v = value}).u.twi;
    const double now_s = (double)avr->cycle / CLOCK_HZ;
    if (now_s >= unplug_s && now_s < replug_s) {
        registers[POWER] = ASLEEP;
        registers[RANGE] = 0;
        return;
    }
    if (event.msg & TWI_COND_START) {
        addressed = event.addr >> 1 == ADDRESS;
        index_is_next = true;
    } else if (event.msg & TWI_COND_WRITE) {
        *(index_is_next ? &index : &registers[index]) = event.data;
        index_is_next = false;
    }
    if (addressed && event.msg & (TWI_COND_START | TWI_COND_WRITE)) {
        avr_raise_irq(reply, avr_twi_irq_msg(TWI_COND_ACK, event.addr, 1));
    } else if (addressed && event.msg & TWI_COND_READ) {
        avr_raise_irq(reply, avr_twi_irq_msg(TWI_COND_READ, event.addr, read_register(index++)));
    }
}

static void on_serial(avr_irq_t *irq, uint32_t byte, void *output)
{
    fputc((int)byte, output);
}

int main(int count, char **arguments)
{
    static elf_firmware_t firmware;
    FILE *output = fopen(arguments[2], "wb");
    if (!output || elf_read_firmware(arguments[1], &firmware) != 0) {
        return 1;
    }
    if (count == 6) {
        unplug_s = atof(arguments[4]);
        replug_s = atof(arguments[5]);
    }
    avr = avr_make_mcu_by_name("atmega328p");
    avr_init(avr);
    firmware.frequency = CLOCK_HZ;
    avr_load_firmware(avr, &firmware);

    uint32_t no_echo_or_sleep = 0;
    avr_ioctl(avr, AVR_IOCTL_UART_SET_FLAGS('0'), &no_echo_or_sleep);
    avr_irq_register_notify(avr_io_getirq(avr, AVR_IOCTL_UART_GETIRQ('0'), UART_IRQ_OUTPUT), on_serial, output);
    avr_irq_t *bus = avr_io_getirq(avr, AVR_IOCTL_TWI_GETIRQ(0), 0);
    avr_irq_register_notify(bus + TWI_IRQ_OUTPUT, on_bus, bus + TWI_IRQ_INPUT);

    const avr_cycle_count_t end = (avr_cycle_count_t)(atof(arguments[3]) * CLOCK_HZ);
    int state = cpu_Running;
    while (avr->cycle < end && state != cpu_Done && state != cpu_Crashed) {
        state = avr_run(avr);
    }
    return fclose(output) != 0 || state == cpu_Crashed;
}

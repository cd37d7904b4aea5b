/* Writes rtclassify's serial frames. C99, with no heap and no static data. */

#ifndef RTCLASSIFY_H
#define RTCLASSIFY_H

#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

/* A row holds the chosen channels in this order. */
#define RTCLASSIFY_ACCELERATION 0x0007u /* ax, ay, az in g */
#define RTCLASSIFY_MAGNETOMETER 0x0038u /* mx, my, mz in microtesla */
#define RTCLASSIFY_GYRO 0x01C0u         /* gx, gy, gz in deg/s */
#define RTCLASSIFY_DEPTH 0x0200u        /* m, positive down */
#define RTCLASSIFY_TEMPERATURE 0x0400u  /* deg C */
#define RTCLASSIFY_ACTIVITY 0x0800u     /* counts per epoch */
#define RTCLASSIFY_BATTERY 0x1000u      /* V */

/* The count that means "no reading". Among floats, that is NAN. */
#define RTCLASSIFY_MISSING (-32767 - 1)

/* The most bytes of samples in one packet. */
#define RTCLASSIFY_MAX_DATA_BYTES 30000u

/* Nothing is written unless the result is RTCLASSIFY_OK. */
typedef enum {
    RTCLASSIFY_OK = 0,
    RTCLASSIFY_BAD_NAME,     /* `name` is not 1 to 64 bytes free of control characters */
    RTCLASSIFY_BAD_RATE,     /* `rate_hz` is not above 1e-6 and at most 1e5 */
    RTCLASSIFY_BAD_CHANNELS, /* set either `channels` or `channel_names`: 1 to 255 of 1 to 128 bytes */
    RTCLASSIFY_BAD_SCALE,    /* counts per unit are not from 1e-8 to 1e11 */
    RTCLASSIFY_BAD_ROWS,     /* there are no rows, or more than RTCLASSIFY_MAX_DATA_BYTES of them */
    RTCLASSIFY_BAD_TIME,     /* `milliseconds` is above 999 */
    RTCLASSIFY_NO_WRITER     /* `write` is not set */
} rtclassify_status;

/* Start from all zeros, as a static variable does, and set what you need. */
typedef struct {
    const char *name; /* the animal or the device, in UTF-8 */
    float rate_hz;    /* rows a second */

    uint16_t channels;                /* RTCLASSIFY_ACCELERATION | RTCLASSIFY_DEPTH, say */
    const char *const *channel_names; /* or any names, such as a model's features; ends with NULL */

    float counts_per_unit;             /* for rtclassify_send_counts: one scale for every channel */
    const float *counts_per_unit_each; /* or one for each */

    /* Called a few times for each packet, with at most 255 bytes. It must take them all. */
    void (*write)(void *context, const uint8_t *bytes, size_t length);
    void *context;

    /* Optional, 0 for none: a number that differs at each power-up, such as a count kept in EEPROM. */
    uint16_t boot;
    /* The index of the next row. Sending advances it. Add the rows that a sleep or an overrun left out. */
    uint32_t seq;
} rtclassify_tag;

typedef struct {
    uint32_t unix_seconds;
    uint16_t milliseconds;
} rtclassify_time;

/* Each sends one packet of `rows` rows, laid end to end.
 * `first_row` is when the first was taken, or NULL for a tag with no clock: the station then times them. */
rtclassify_status rtclassify_send_counts(rtclassify_tag *tag, const int16_t *counts, uint16_t rows,
                                         const rtclassify_time *first_row);
rtclassify_status rtclassify_send_floats(rtclassify_tag *tag, const float *values, uint16_t rows,
                                         const rtclassify_time *first_row);

/* Sends a message that is already encoded, as one frame. Only `write` and `context` need be set. */
rtclassify_status rtclassify_send_message(rtclassify_tag *tag, const uint8_t *message, size_t length);

/* A reading as a count. A saturated sensor gives -32768, which must not be taken for "no reading". */
static inline int16_t rtclassify_count(int32_t reading)
{
    return (int16_t)(reading > 32767 ? 32767 : reading < -32767 ? -32767 : reading);
}

#ifdef __cplusplus
}
#endif

#endif

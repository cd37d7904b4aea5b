/* A frame is  00 | COBS(message, CRC-32) | 00  and a message is the msgpack array
 *
 *     [1, tag, boot, seq, t, rate, channels, coding, data]
 *
 * Bytes pass through all three layers one at a time, so the only buffer is one COBS block on the stack.
 */

#include "rtclassify.h"

#include <stdbool.h>
#include <string.h>

enum { VERSION = 1, MESSAGE_FIELDS = 9, COBS_RUN = 254, MASK_BITS = 13 };
enum { MAX_TAG_BYTES = 64, MAX_NAME_BYTES = 128, MAX_CHANNELS = 255 };
enum { FIXARRAY = 0x90, FIXSTR = 0xA0, NIL = 0xC0, BIN_8 = 0xC4, BIN_16 = 0xC5, FLOAT_32 = 0xCA };
enum { FLOAT_64 = 0xCB, UINT_8 = 0xCC, UINT_16 = 0xCD, UINT_32 = 0xCE, STR_8 = 0xD9, ARRAY_16 = 0xDC };

#define CRC_POLYNOMIAL UINT32_C(0xEDB88320)

typedef char float_must_have_32_bits[sizeof(float) == sizeof(uint32_t) ? 1 : -1];

/* Framing */

typedef struct {
    rtclassify_tag *tag;
    uint32_t crc;
    uint8_t run;                 /* bytes in the block, none of them zero */
    bool after_full_block;       /* which, unlike a shorter one, stands for no zero */
    uint8_t block[1 + COBS_RUN]; /* the length code, then the run */
} frame;

static void write_delimiter(const frame *out)
{
    const uint8_t zero = 0;
    out->tag->write(out->tag->context, &zero, 1);
}

static void write_block(frame *out)
{
    out->block[0] = (uint8_t)(out->run + 1);
    out->tag->write(out->tag->context, out->block, out->block[0]);
    out->after_full_block = out->run == COBS_RUN;
    out->run = 0;
}

static void put(frame *out, uint8_t byte)
{
    out->crc ^= byte;
    for (uint8_t bit = 0; bit < 8; bit++) { /* a table would be faster, and cost a kilobyte */
        out->crc = out->crc & 1 ? out->crc >> 1 ^ CRC_POLYNOMIAL : out->crc >> 1;
    }
    if (byte != 0) {
        out->block[++out->run] = byte;
    }
    if (byte == 0 || out->run == COBS_RUN) {
        write_block(out);
    }
}

static void put_little_endian(frame *out, uint32_t value, uint8_t bytes)
{
    for (; bytes > 0; bytes--, value >>= 8) {
        put(out, (uint8_t)value);
    }
}

static void begin_frame(frame *out, rtclassify_tag *tag)
{
    out->tag = tag;
    out->crc = UINT32_MAX;
    out->run = 0;
    out->after_full_block = false;
    write_delimiter(out);
}

static void end_frame(frame *out)
{
    put_little_endian(out, ~out->crc, 4);
    if (out->run > 0 || !out->after_full_block) {
        write_block(out);
    }
    write_delimiter(out);
}

/* msgpack, always in its shortest form */

static void put_big_endian(frame *out, uint32_t value, uint8_t bytes)
{
    while (bytes-- > 0) {
        put(out, (uint8_t)(value >> 8 * bytes));
    }
}

static void put_marked(frame *out, uint8_t marker, uint32_t value, uint8_t bytes)
{
    put(out, marker);
    put_big_endian(out, value, bytes);
}

static void put_unsigned(frame *out, uint32_t value)
{
    if (value <= INT8_MAX) {
        put(out, (uint8_t)value);
    } else if (value <= UINT8_MAX) {
        put_marked(out, UINT_8, value, 1);
    } else if (value <= UINT16_MAX) {
        put_marked(out, UINT_16, value, 2);
    } else {
        put_marked(out, UINT_32, value, 4);
    }
}

static uint32_t bits_of(float value)
{
    uint32_t bits;
    memcpy(&bits, &value, sizeof bits);
    return bits;
}

/* Rates and scales are positive and mostly whole, and a whole number is shorter. */
static void put_positive(frame *out, float value)
{
    if (value <= (float)UINT16_MAX && (float)(uint32_t)value == value) {
        put_unsigned(out, (uint32_t)value);
    } else {
        put_marked(out, FLOAT_32, bits_of(value), 4);
    }
}

static void put_text(frame *out, const char *text)
{
    const uint8_t length = (uint8_t)strlen(text);
    if (length < 32) {
        put(out, FIXSTR | length);
    } else {
        put_marked(out, STR_8, length, 1);
    }
    while (*text != '\0') {
        put(out, (uint8_t)*text++);
    }
}

static void put_array_length(frame *out, uint8_t length)
{
    if (length < 16) {
        put(out, FIXARRAY | length);
    } else {
        put_marked(out, ARRAY_16, length, 2);
    }
}

/* A float64 is put together by hand, because an AVR's `double` has 32 bits: two minutes, for a Unix time. */
static void put_time(frame *out, const rtclassify_time *time)
{
    enum { FRACTION_BITS = 20, EXPONENT_BIAS = 1023 };
    const uint32_t leading_one = UINT32_C(1) << FRACTION_BITS; /* bit 52 of the two words */
    const uint32_t fraction = (((uint32_t)time->milliseconds << FRACTION_BITS) + 500) / 1000;
    uint32_t high = time->unix_seconds >> (32 - FRACTION_BITS);
    uint32_t low = time->unix_seconds << FRACTION_BITS | fraction;
    if (high != 0 || low != 0) {
        uint32_t exponent = EXPONENT_BIAS + 52 - FRACTION_BITS;
        for (; high < leading_one; exponent--, low <<= 1) {
            high = high << 1 | low >> 31;
        }
        high = exponent << FRACTION_BITS | (high - leading_one);
    }
    put_marked(out, FLOAT_64, high, 4);
    put_big_endian(out, low, 4);
}

/* Checks. The comparisons are written so that NaN fails them. */

static bool is_name(const char *text, uint8_t max_bytes)
{
    uint8_t length = 0;
    for (; text != NULL && text[length] != '\0'; length++) {
        if (length == max_bytes || (uint8_t)text[length] < ' ' || text[length] == 0x7F) {
            return false;
        }
    }
    return length > 0;
}

/* Values in a row, or 0 if the channels are not valid. */
static uint8_t width_of(const rtclassify_tag *tag)
{
    uint8_t width = 0;
    if (tag->channel_names == NULL) {
        for (uint16_t mask = tag->channels; mask != 0; mask >>= 1) {
            width = (uint8_t)(width + (mask & 1));
        }
        return tag->channels >> MASK_BITS == 0 ? width : 0;
    }
    for (; tag->channel_names[width] != NULL; width++) {
        if (width == MAX_CHANNELS || !is_name(tag->channel_names[width], MAX_NAME_BYTES)) {
            return 0;
        }
    }
    return tag->channels == 0 ? width : 0;
}

static bool has_scales(const rtclassify_tag *tag, uint8_t width)
{
    const float *each = tag->counts_per_unit_each;
    for (uint8_t channel = 0; channel < width; channel++) {
        const float scale = each ? each[channel] : tag->counts_per_unit;
        if (!(scale >= 1e-8f && scale <= 1e11f)) {
            return false;
        }
    }
    return true;
}

/* The message */

typedef struct {
    const int16_t *counts; /* one of these two is set */
    const float *floats;
    uint16_t rows;
    const rtclassify_time *first_row;
} packet;

static uint32_t data_bytes(const packet *in, uint8_t width)
{
    return (uint32_t)in->rows * width * (in->counts ? 2u : 4u);
}

static rtclassify_status check(const rtclassify_tag *tag, const packet *in, uint8_t width)
{
    if (!is_name(tag->name, MAX_TAG_BYTES)) return RTCLASSIFY_BAD_NAME;
    if (!(tag->rate_hz > 1e-6f && tag->rate_hz <= 1e5f)) return RTCLASSIFY_BAD_RATE;
    if (width == 0) return RTCLASSIFY_BAD_CHANNELS;
    if (in->counts && !has_scales(tag, width)) return RTCLASSIFY_BAD_SCALE;
    if (!(in->counts || in->floats) || in->rows == 0) return RTCLASSIFY_BAD_ROWS;
    if (data_bytes(in, width) > RTCLASSIFY_MAX_DATA_BYTES) return RTCLASSIFY_BAD_ROWS;
    if (in->first_row && in->first_row->milliseconds > 999) return RTCLASSIFY_BAD_TIME;
    return tag->write ? RTCLASSIFY_OK : RTCLASSIFY_NO_WRITER;
}

static void put_clock(frame *out, const rtclassify_tag *tag, const rtclassify_time *first_row)
{
    if (tag->boot != 0) {
        put_unsigned(out, tag->boot);
    } else {
        put(out, NIL);
    }
    put_unsigned(out, tag->seq);
    if (first_row) {
        put_time(out, first_row);
    } else {
        put(out, NIL);
    }
    put_positive(out, tag->rate_hz);
}

static void put_channels(frame *out, const rtclassify_tag *tag, uint8_t width)
{
    if (tag->channel_names == NULL) {
        put_unsigned(out, tag->channels);
        return;
    }
    put_array_length(out, width);
    for (uint8_t channel = 0; channel < width; channel++) {
        put_text(out, tag->channel_names[channel]);
    }
}

static void put_coding(frame *out, const rtclassify_tag *tag, const packet *in, uint8_t width)
{
    if (in->floats) {
        put(out, FIXSTR | 2); /* letter by letter: an AVR would keep the string in RAM */
        put(out, 'f');
        put(out, '4');
    } else if (tag->counts_per_unit_each == NULL) {
        put_positive(out, tag->counts_per_unit);
    } else {
        put_array_length(out, width);
        for (uint8_t channel = 0; channel < width; channel++) {
            put_positive(out, tag->counts_per_unit_each[channel]);
        }
    }
}

static void put_data(frame *out, const packet *in, uint8_t width)
{
    const uint32_t bytes = data_bytes(in, width);
    const uint16_t values = (uint16_t)(in->rows * width);
    put_marked(out, bytes <= UINT8_MAX ? BIN_8 : BIN_16, bytes, bytes <= UINT8_MAX ? 1 : 2);
    for (uint16_t i = 0; i < values; i++) {
        if (in->counts) {
            put_little_endian(out, (uint16_t)in->counts[i], 2);
        } else {
            put_little_endian(out, bits_of(in->floats[i]), 4);
        }
    }
}

static rtclassify_status send_packet(rtclassify_tag *tag, const packet *in)
{
    const uint8_t width = width_of(tag);
    const rtclassify_status status = check(tag, in, width);
    if (status == RTCLASSIFY_OK) {
        frame out;
        begin_frame(&out, tag);
        put_array_length(&out, MESSAGE_FIELDS);
        put_unsigned(&out, VERSION);
        put_text(&out, tag->name);
        put_clock(&out, tag, in->first_row);
        put_channels(&out, tag, width);
        put_coding(&out, tag, in, width);
        put_data(&out, in, width);
        end_frame(&out);
        tag->seq += in->rows;
    }
    return status;
}

rtclassify_status rtclassify_send_counts(rtclassify_tag *tag, const int16_t *counts, uint16_t rows,
                                         const rtclassify_time *first_row)
{
    const packet in = {counts, NULL, rows, first_row};
    return send_packet(tag, &in);
}

rtclassify_status rtclassify_send_floats(rtclassify_tag *tag, const float *values, uint16_t rows,
                                         const rtclassify_time *first_row)
{
    const packet in = {NULL, values, rows, first_row};
    return send_packet(tag, &in);
}

rtclassify_status rtclassify_send_message(rtclassify_tag *tag, const uint8_t *message, size_t length)
{
    frame out;
    if (tag->write == NULL) {
        return RTCLASSIFY_NO_WRITER;
    }
    begin_frame(&out, tag);
    for (size_t i = 0; i < length; i++) {
        put(&out, message[i]);
    }
    end_frame(&out);
    return RTCLASSIFY_OK;
}

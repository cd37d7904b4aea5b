/* Fields are packed from the first byte's highest bit down:
 *
 *     summary   head (6 bytes) | this period (5) | earlier periods (5 each) | ethogram
 *     event     head (6 bytes) | cause, second, duration (5)
 *
 * Floats become integers on entry, by powers of two, so that every processor sends the same bytes.
 */

#include "rtclassify_summary.h"

#include <string.h>

enum { SUMMARY_VERSION = 1, HEAD_BYTES = 6, RECORD_BYTES = 5, MAX_EARLIER = 12, PERIOD_CODES = 32 };
enum { MOST_PARTS = 1000, OBSERVED_PARTS = 120, NOT_KNOWN = 127, NO_STATE = 15, SHARES_BITS = 28 };
enum { CAUSE_STATE = 0, CAUSE_STILL = 1 };

#define MAX_LASTED_S UINT32_C(0xFFFFF)

/* Bits */

typedef struct {
    uint8_t *bytes;
    uint16_t at;
} bit_writer;

static void put_bits(bit_writer *out, uint32_t value, uint8_t width)
{
    for (; width > 0; out->at++) {
        const uint8_t mask = (uint8_t)(0x80 >> (out->at & 7));
        uint8_t *byte = &out->bytes[out->at >> 3];
        *byte = (uint8_t)(value >> --width & 1 ? *byte | mask : *byte & ~mask);
    }
}

/* Numbers */

/* PERIOD_CODES if it has none. A table would take RAM on an AVR. */
static uint8_t period_code(uint32_t period_s)
{
    switch (period_s) {
    case 5: return 0;      case 10: return 1;     case 15: return 2;     case 20: return 3;
    case 30: return 4;     case 45: return 5;     case 60: return 6;     case 90: return 7;
    case 120: return 8;    case 150: return 9;    case 180: return 10;   case 240: return 11;
    case 300: return 12;   case 360: return 13;   case 480: return 14;   case 600: return 15;
    case 720: return 16;   case 900: return 17;   case 1200: return 18;  case 1440: return 19;
    case 1800: return 20;  case 2400: return 21;  case 2700: return 22;  case 3600: return 23;
    case 5400: return 24;  case 7200: return 25;  case 10800: return 26; case 14400: return 27;
    case 21600: return 28; case 28800: return 29; case 43200: return 30; case 86400: return 31;
    default: return PERIOD_CODES;
    }
}

static uint32_t least(uint32_t a, uint32_t b)
{
    return a < b ? a : b;
}

static uint64_t choose(uint16_t n, uint8_t k)
{
    uint64_t ways = n >= k;
    for (uint8_t i = 1; i <= k && ways; i++) {
        ways = ways * (uint16_t)(n - k + i) / i;
    }
    return ways;
}

static uint16_t odba_units(float odba)
{
    return (uint16_t)((odba < 63.0f ? odba : 63.0f) * 1024.0f);
}

static int32_t density_units(float density)
{
    return (int32_t)((density < -1e5f ? -1e5f : density > 1e5f ? 1e5f : density) * 16.0f);
}

/* Three levels an octave, from 1/256 g. */
static uint8_t activity_level(uint64_t sum, uint32_t count)
{
    uint8_t level = count > 0;
    for (uint8_t edge = 0; edge < 30 && count; edge++) {
        const uint16_t third = edge % 3 == 0 ? 4598 : edge % 3 == 1 ? 5793 : 7298;
        level = (uint8_t)(level + (1024 * sum >= (uint64_t)count * third << edge / 3));
    }
    return level;
}

static uint8_t largest_of(const uint32_t *values, uint8_t count)
{
    uint8_t largest = 0;
    for (uint8_t i = 1; i < count; i++) {
        largest = values[i] > values[largest] ? i : largest;
    }
    return largest;
}

/* Shares out the parts by largest remainder, and ranks that among all ways to share them. */
static uint32_t number_of_shares(const rtclassify_summary *summary, uint32_t total)
{
    const uint8_t states = summary->settings.model.states;
    uint32_t remainders[RTCLASSIFY_SUMMARY_MAX_STATES] = {0}, number = 0;
    uint16_t parts[RTCLASSIFY_SUMMARY_MAX_STATES] = {0}, left = summary->parts, before = 0;
    for (uint8_t state = 0; state < states; state++) {
        const uint64_t scaled = (uint64_t)summary->steps[state] * summary->parts;
        parts[state] = (uint16_t)(scaled / total);
        remainders[state] = (uint32_t)(scaled % total);
        left = (uint16_t)(left - parts[state]);
    }
    for (; left > 0; left--) {
        const uint8_t state = largest_of(remainders, states);
        parts[state]++;
        remainders[state] = 0;
    }
    for (uint8_t bar = 1; bar < states; bar++) {
        before = (uint16_t)(before + parts[bar - 1]);
        number += (uint32_t)choose((uint16_t)(before + bar - 1), bar);
    }
    return number;
}

/* Messages */

static void put_head(bit_writer *out, const rtclassify_summary *summary, uint8_t is_event)
{
    const rtclassify_summary_settings *settings = &summary->settings;
    const uint16_t millivolts = summary->battery_mv;
    put_bits(out, SUMMARY_VERSION, 2);
    put_bits(out, is_event, 1);
    put_bits(out, period_code(settings->period_s), 5);
    put_bits(out, settings->model.check, 10);
    put_bits(out, settings->has_clock != 0, 1);
    put_bits(out, settings->has_clock ? summary->index >> 13 : settings->boot, 4);
    put_bits(out, summary->index, 13);
    put_bits(out, summary->state, 4);
    put_bits(out, millivolts < 1875 ? millivolts > 0 : least((millivolts - 1825u) / 50u, 63), 6);
    put_bits(out, summary->misfit, 1);
    put_bits(out, summary->still, 1);
}

static void put_record(bit_writer *out, const rtclassify_summary *summary)
{
    const uint32_t period_ms = 1000 * summary->settings.period_s;
    uint32_t total = 0;
    for (uint8_t state = 0; state < summary->settings.model.states; state++) {
        total += summary->steps[state];
    }
    const uint64_t scaled = (uint64_t)total * summary->settings.model.step_ms * OBSERVED_PARTS;
    const uint64_t observed = (scaled + period_ms / 2) / period_ms;
    put_bits(out, activity_level(summary->odba_sum, summary->odba_count), 5);
    put_bits(out, observed > OBSERVED_PARTS ? OBSERVED_PARTS : observed ? (uint32_t)observed : total > 0, 7);
    put_bits(out, total ? number_of_shares(summary, total) : 0, SHARES_BITS);
}

static void send_event(const rtclassify_summary *summary, uint8_t cause, uint32_t time_s, uint64_t lasted_ms)
{
    uint8_t bytes[RTCLASSIFY_SUMMARY_MIN_BYTES] = {0};
    bit_writer out = {bytes, 0};
    put_head(&out, summary, 1);
    put_bits(&out, cause, 3);
    put_bits(&out, time_s % summary->settings.period_s, 17);
    put_bits(&out, lasted_ms / 1000 > MAX_LASTED_S ? MAX_LASTED_S : (uint32_t)(lasted_ms / 1000), 20);
    summary->settings.send(bytes, sizeof bytes, summary->settings.context);
}

/* Periods */

static uint16_t ethogram_start(const rtclassify_summary *summary)
{
    return (uint16_t)(HEAD_BYTES + RECORD_BYTES * (1 + summary->earlier));
}

static void end_slot(rtclassify_summary *summary)
{
    const uint8_t state = largest_of(summary->slot_steps, summary->settings.model.states);
    bit_writer out = {summary->message, 0};
    out.at = (uint16_t)(8 * ethogram_start(summary) + summary->slot * summary->slot_bits);
    if (summary->slot_steps[state] > 0) {
        put_bits(&out, state + 1u, summary->slot_bits);
    }
    memset(summary->slot_steps, 0, sizeof summary->slot_steps);
}

/* Moves each record one place back, and leaves an unobserved one in front. */
static void age_records(rtclassify_summary *summary)
{
    uint8_t *records = summary->message + HEAD_BYTES;
    memmove(records + RECORD_BYTES, records, (size_t)RECORD_BYTES * summary->earlier);
    memset(records, 0, RECORD_BYTES);
}

static void forget_records(rtclassify_summary *summary)
{
    bit_writer out = {summary->message + RTCLASSIFY_SUMMARY_MIN_BYTES, 0};
    for (uint8_t record = 0; record < summary->earlier; record++) {
        put_bits(&out, NOT_KNOWN, 12);
        put_bits(&out, 0, SHARES_BITS);
    }
}

void rtclassify_summary_tick(rtclassify_summary *summary, uint32_t time_s)
{
    if (!summary->message) {
        return;
    }
    const uint32_t index = time_s / summary->settings.period_s;
    if (summary->started) {
        if (index == summary->index || index + 1 == summary->index) {
            return;
        }
        bit_writer out = {summary->message, 0};
        end_slot(summary);
        put_head(&out, summary, 0);
        put_record(&out, summary);
        summary->settings.send(summary->message, summary->size, summary->settings.context);
    }
    if (!summary->started || index < summary->index) {
        forget_records(summary);
    } else {
        for (uint32_t passed = least(index - summary->index, MAX_EARLIER + 1); passed > 0; passed--) {
            age_records(summary);
        }
    }
    memset(summary->message + ethogram_start(summary), 0, (size_t)(summary->size - ethogram_start(summary)));
    memset(summary->steps, 0, sizeof summary->steps);
    summary->odba_sum = summary->odba_count = summary->slot = 0;
    summary->state = NO_STATE;
    summary->index = index;
    summary->started = 1;
}

/* Decisions */

static void judge_fit(rtclassify_summary *summary, float log_density)
{
    const rtclassify_summary_model *model = &summary->settings.model;
    if (model->misfit_steps == 0 || !(log_density <= 0.0f || log_density > 0.0f)) { /* NAN */
        return;
    }
    summary->density_sum += density_units(log_density);
    if (++summary->density_count >= model->misfit_steps) {
        const int64_t threshold = density_units(model->misfit_threshold);
        summary->misfit = summary->density_sum < threshold * summary->density_count;
        summary->density_sum = summary->density_count = 0;
    }
}

static void watch_stillness(rtclassify_summary *summary, uint32_t time_s, float odba)
{
    const rtclassify_summary_settings *settings = &summary->settings;
    if (settings->still_s == 0 || !(odba >= 0.0f)) {
        return;
    }
    if (odba_units(odba) >= odba_units(settings->still_odba > 0.0f ? settings->still_odba : 0.03f)) {
        summary->still_ms = summary->still = 0;
        return;
    }
    summary->still_ms += settings->model.step_ms;
    if (!summary->still && summary->still_ms >= (uint64_t)1000 * settings->still_s) {
        summary->still = 1;
        send_event(summary, CAUSE_STILL, time_s, summary->still_ms);
    }
}

static void watch_state(rtclassify_summary *summary, uint32_t time_s, uint8_t state)
{
    const rtclassify_summary_settings *settings = &summary->settings;
    const uint32_t gap_s = settings->event_gap_s ? settings->event_gap_s : settings->period_s;
    if (state != summary->bout_state) {
        summary->bout_state = state;
        summary->bout_ms = summary->bout_told = 0;
    }
    summary->bout_ms += settings->model.step_ms;
    const int is_wanted = settings->event_states >> state & 1 && !summary->bout_told;
    const int is_too_soon = summary->any_event && time_s - summary->event_at < gap_s;
    if (is_wanted && !is_too_soon && summary->bout_ms >= (uint64_t)1000 * settings->event_after_s) {
        summary->bout_told = summary->any_event = 1;
        summary->event_at = time_s;
        send_event(summary, CAUSE_STATE, time_s, summary->bout_ms);
    }
}

void rtclassify_summary_add(rtclassify_summary *summary, uint32_t time_s, uint8_t state, float odba,
                            float log_density)
{
    const uint32_t period_s = summary->settings.period_s;
    rtclassify_summary_tick(summary, time_s);
    if (!summary->message || state >= summary->settings.model.states || time_s / period_s != summary->index) {
        return;
    }
    summary->steps[state]++;
    summary->state = state;
    if (summary->slots > 0) {
        const uint16_t slot = (uint16_t)(time_s % period_s * summary->slots / period_s);
        if (slot > summary->slot) {
            end_slot(summary);
            summary->slot = slot;
        }
        summary->slot_steps[state]++;
    }
    if (odba >= 0.0f) {
        summary->odba_sum += odba_units(odba);
        summary->odba_count++;
    }
    judge_fit(summary, log_density);
    watch_stillness(summary, time_s, odba);
    watch_state(summary, time_s, state);
}

int rtclassify_summary_init(rtclassify_summary *summary, const rtclassify_summary_settings *settings,
                            uint8_t *buffer, size_t size)
{
    const rtclassify_summary_model model = settings->model;
    memset(summary, 0, sizeof *summary);
    if (!buffer || size < RTCLASSIFY_SUMMARY_MIN_BYTES || size > RTCLASSIFY_SUMMARY_MAX_BYTES ||
        !settings->send || model.states == 0 || model.states > RTCLASSIFY_SUMMARY_MAX_STATES ||
        period_code(settings->period_s) == PERIOD_CODES || model.step_ms == 0 ||
        model.step_ms > 1000 * settings->period_s) {
        return 0;
    }
    const uint32_t spare = (uint32_t)size - RTCLASSIFY_SUMMARY_MIN_BYTES;
    const uint8_t bars = (uint8_t)(model.states - 1);
    summary->settings = *settings;
    summary->message = memset(buffer, 0, size);
    summary->size = (uint16_t)size;
    summary->earlier = (uint8_t)least(least(spare / RECORD_BYTES, 2 + spare / 16), MAX_EARLIER);
    summary->bout_state = NO_STATE;
    while (model.states >> summary->slot_bits) {
        summary->slot_bits++;
    }
    summary->slots = (uint16_t)least(8u * (uint16_t)(size - ethogram_start(summary)) / summary->slot_bits,
                                     settings->period_s / ((model.step_ms + 999) / 1000));
    while (summary->parts < MOST_PARTS &&
           choose((uint16_t)(summary->parts + 1 + bars), bars) <= UINT32_C(1) << SHARES_BITS) {
        summary->parts++;
    }
    return 1;
}

/* Reports, as msgpack maps */

static uint8_t *put_sized(uint8_t *out, uint8_t marker, uint32_t value, uint8_t bytes)
{
    *out++ = marker;
    while (bytes-- > 0) {
        *out++ = (uint8_t)(value >> 8 * bytes);
    }
    return out;
}

static uint8_t *put_string(uint8_t *out, const char *text)
{
    const size_t length = strlen(text);
    out = put_sized(out, (uint8_t)(length < 32 ? 0xA0 + length : 0xD9), (uint32_t)length, length >= 32);
    return (uint8_t *)memcpy(out, text, length) + length;
}

static uint8_t *put_binary(uint8_t *out, const char *key, const uint8_t *bytes, size_t length)
{
    const uint8_t is_long = length > 255;
    out = put_string(out, key);
    out = put_sized(out, (uint8_t)(0xC4 + is_long), (uint32_t)length, (uint8_t)(1 + is_long));
    return (uint8_t *)memcpy(out, bytes, length) + length;
}

/* NULL if it cannot be written. */
static uint8_t *begin_report(uint8_t *out, size_t capacity, size_t data_bytes, uint8_t keys, const char *type,
                             const char *name)
{
    const size_t length = name ? strlen(name) : 0;
    if (length == 0 || length > 64 || data_bytes == 0 || data_bytes > 2 * 255 ||
        capacity < RTCLASSIFY_REPORT_OVERHEAD + length + data_bytes) {
        return NULL;
    }
    *out++ = (uint8_t)(0x80 + keys);
    return put_string(put_string(put_string(put_string(out, "type"), type), "tag"), name);
}

size_t rtclassify_summary_report(const char *name, const uint8_t *bytes, size_t length, uint8_t *out,
                                 size_t capacity)
{
    uint8_t *end = begin_report(out, capacity, length, 3, "summary", name);
    return end ? (size_t)(put_binary(end, "data", bytes, length) - out) : 0;
}

size_t rtclassify_decisions_report(const char *name, uint16_t check, uint16_t boot, uint32_t first_step,
                                   const uint8_t *states, const uint8_t *probs, uint8_t count, uint8_t *out,
                                   size_t capacity)
{
    const size_t data_bytes = (size_t)count * (probs ? 2 : 1);
    uint8_t *end = begin_report(out, capacity, data_bytes, probs ? 7 : 6, "decisions", name);
    if (!end) {
        return 0;
    }
    end = put_sized(put_string(end, "model"), 0xCD, check, 2);
    end = put_sized(put_string(end, "boot"), 0xCD, boot, 2);
    end = put_sized(put_string(end, "seq"), 0xCE, first_step, 4);
    end = put_binary(end, "states", states, count);
    return (size_t)((probs ? put_binary(end, "probs", probs, count) : end) - out);
}

/* Turns a tag's decisions into messages of 11 bytes or more, for LoRaWAN, Sigfox and satellites.
 * docs/protocol.md specifies them. C99, with no heap and no static data. */

#ifndef RTCLASSIFY_SUMMARY_H
#define RTCLASSIFY_SUMMARY_H

#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

#define RTCLASSIFY_SUMMARY_MIN_BYTES 11u
#define RTCLASSIFY_SUMMARY_MAX_BYTES 340u
#define RTCLASSIFY_SUMMARY_MAX_STATES 15u

/* `rtclassify firmware` writes a model's as RTCLASSIFY_SUMMARY_MODEL. */
typedef struct {
    uint16_t check;
    uint8_t states;
    uint32_t step_ms;
    uint32_t misfit_steps; /* 0 for no misfit flag */
    float misfit_threshold;
} rtclassify_summary_model;

/* Start from all zeros, and set what you need. */
typedef struct {
    rtclassify_summary_model model;
    uint32_t period_s; /* 60, 300, 900, 3600 or another of those in docs/protocol.md */

    /* With a clock, times are Unix seconds. Without, they count from power-up, and `boot` must differ from
     * one power-up to the next, as a count kept in EEPROM does. Its low four bits are sent. */
    uint8_t has_clock;
    uint8_t boot;

    /* The bytes last only for the call. It must not call back into this library. */
    void (*send)(const uint8_t *bytes, size_t length, void *context);
    void *context;

    /* An event, and a flag in every message, once ODBA has stayed under `still_odba` this long, or 0. */
    uint32_t still_s;
    float still_odba; /* in g; 0 for 0.03 */

    /* An event when a state whose bit is set has lasted `event_after_s`: once a bout, and no sooner than
     * `event_gap_s` after the last, or a period if that is 0. */
    uint16_t event_states;
    uint32_t event_after_s;
    uint32_t event_gap_s;
} rtclassify_summary_settings;

typedef struct {
    uint16_t battery_mv; /* yours to set at any time after init; 0 for unknown */

    /* The rest is private. */
    rtclassify_summary_settings settings;
    uint8_t *message; /* between sendings it holds the earlier periods, and the ethogram so far */
    uint16_t size, parts, slots, slot;
    uint8_t earlier, slot_bits, state, bout_state;
    uint8_t started, misfit, still, bout_told, any_event;
    uint32_t index, event_at, odba_count, density_count;
    uint32_t steps[RTCLASSIFY_SUMMARY_MAX_STATES], slot_steps[RTCLASSIFY_SUMMARY_MAX_STATES];
    uint64_t odba_sum, still_ms, bout_ms;
    int64_t density_sum;
} rtclassify_summary;

/* Every summary is `size` bytes long, and is built in `buffer`, which must last as long as `summary`.
 * Returns 0 if the size, the period or the model is impossible, or `send` is unset. Nothing is then sent. */
int rtclassify_summary_init(rtclassify_summary *summary, const rtclassify_summary_settings *settings,
                            uint8_t *buffer, size_t size);

/* One decision, whose step starts at `time_s`. Pass NAN for an unknown `odba` (in g) or `log_density`.
 * The first decision of a period sends the one before. */
void rtclassify_summary_add(rtclassify_summary *summary, uint32_t time_s, uint8_t state, float odba,
                            float log_density);

/* Says that no decision before `time_s` is still to come, so that a period is sent although the sensor
 * sleeps. Decisions trail the clock by the model's delay and lag: subtract those. */
void rtclassify_summary_tick(rtclassify_summary *summary, uint32_t time_s);

/* For private radios: these write one of our own messages into `out`, for rtclassify_send_message.
 * They return its length, or 0 if `name` is not 1 to 64 bytes or `capacity` is too small. It is enough to
 * allow RTCLASSIFY_REPORT_OVERHEAD bytes beyond the name and the data. */
#define RTCLASSIFY_REPORT_OVERHEAD 80u

size_t rtclassify_summary_report(const char *name, const uint8_t *bytes, size_t length, uint8_t *out,
                                 size_t capacity);

/* `count` consecutive decisions from `first_step` on. `probs` is in 255ths, or NULL. */
size_t rtclassify_decisions_report(const char *name, uint16_t check, uint16_t boot, uint32_t first_step,
                                   const uint8_t *states, const uint8_t *probs, uint8_t count, uint8_t *out,
                                   size_t capacity);

#ifdef __cplusplus
}
#endif

#endif

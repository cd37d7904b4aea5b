/* Calibrates samples, bridges gaps, and cuts the stream into hops. */

#include "rtclassify_tables.h"

enum { CHANNELS = RTCLASSIFY_CHANNELS };

/* Blank samples in front make a hop end exactly where some step's lookahead does. */
#define LEADING_BLANKS ((RTCLASSIFY_HOP - RTCLASSIFY_LOOKAHEAD % RTCLASSIFY_HOP) % RTCLASSIFY_HOP)

void rtclassify_reset(rtclassify_classifier *c)
{
    memset(c, 0, sizeof *c);
    memcpy(c->calibration, rtclassify_calibration, sizeof c->calibration);
    rtclassify_restart(&c->newest);
    rtclassify_restart(&c->decided);
}

static float finite_or_nan(float value)
{
    return value + (value - value);
}

/* Hops */

static void compute_features(float *memory)
{
    for (unsigned i = 0; i < RTCLASSIFY_OPERATIONS; i++) {
        const rtclassify_operation *operation = &rtclassify_operations[i];
        if (operation->kind < OP_MEAN) {
            rtclassify_signal(operation, memory);
        } else {
            memory[operation->out] = finite_or_nan(rtclassify_statistic(operation, memory));
        }
    }
    /* The lines lie end to end and move as one. Each one's newest hop is written before it is next read. */
    for (float *value = memory + RTCLASSIFY_LINES; value < memory + RTCLASSIFY_CARRIED - RTCLASSIFY_HOP;
         value++) {
        value[0] = value[RTCLASSIFY_HOP];
    }
}

static bool step_forward(rtclassify_classifier *c, rtclassify_decision *decision)
{
    rtclassify_take_step(c);
    return c->pending_count > RTCLASSIFY_LAG_STEPS && rtclassify_release(c, decision);
}

/* Appends `latest` to the lines. */
static bool feed(rtclassify_classifier *c, rtclassify_decision *decision)
{
    for (unsigned channel = 0; channel < CHANNELS; channel++) {
        c->memory[rtclassify_channels[channel].newest_hop + c->waiting] = c->latest[channel];
    }
    if (++c->waiting < RTCLASSIFY_HOP) {
        return false;
    }
    c->waiting = 0;
    compute_features(c->memory);
    if (c->warm_up > 0) {
        c->warm_up--;
        return false;
    }
    return step_forward(c, decision);
}

/* Runs of samples, and the gaps between them */

static void forget_readings(rtclassify_classifier *c)
{
    rtclassify_fill(c->latest, CHANNELS, NAN);
    rtclassify_fill(c->held, CHANNELS, NAN);
}

static void begin_run(rtclassify_classifier *c)
{
    rtclassify_fill(c->memory + RTCLASSIFY_LINES, RTCLASSIFY_SCRATCH - RTCLASSIFY_LINES, NAN);
    forget_readings(c);
    c->waiting = LEADING_BLANKS;
    c->warm_up = (RTCLASSIFY_LOOKAHEAD + LEADING_BLANKS) / RTCLASSIFY_HOP;
    c->next_step = c->clock_step;
    c->behind = 0;
    c->is_running = true;
}

static void end_series(rtclassify_classifier *c)
{
    forget_readings(c);
    c->owed = c->is_running ? RTCLASSIFY_LOOKAHEAD : 0; /* blanks, for a lookahead that will never come */
    c->is_running = false;
    c->is_ending = true;
}

static void advance_clock(rtclassify_classifier *c, uint32_t samples)
{
    c->clock_step += samples / RTCLASSIFY_HOP;
    c->clock_phase += samples % RTCLASSIFY_HOP;
    if (c->clock_phase >= RTCLASSIFY_HOP) {
        c->clock_phase -= RTCLASSIFY_HOP;
        c->clock_step++;
    }
}

static void skip_samples(rtclassify_classifier *c, uint32_t missed)
{
    advance_clock(c, missed);
    if (!c->is_running) {
        return;
    }
    if (missed > RTCLASSIFY_MAX_GAP || missed + c->behind + c->bridged > RTCLASSIFY_MAX_GAP) {
        end_series(c);
        return;
    }
    c->silence += missed;
    c->behind += missed;
    if (c->silence > RTCLASSIFY_JITTER) {
        forget_readings(c);
        c->owed = c->behind;
    } else if (c->behind > RTCLASSIFY_JITTER) { /* a sample or two are jitter, until they add up */
        c->owed = c->behind - RTCLASSIFY_JITTER;
    }
    c->behind -= c->owed;
    c->bridged += c->owed;
}

static void skip_bursts(rtclassify_classifier *c, uint32_t missed)
{
    const uint32_t cut_short = c->is_running;
    c->next_step = c->clock_step;
    c->clock_step += missed + cut_short;
    c->clock_phase = 0;
    c->is_running = false;
    if (missed > RTCLASSIFY_MAX_MISSING_STEPS) {
        end_series(c);
    } else {
        c->owed = missed + cut_short;
    }
}

static bool miss_burst(rtclassify_classifier *c, rtclassify_decision *decision)
{
    rtclassify_fill(c->memory, FEATURE_ROW, NAN);
    return step_forward(c, decision);
}

/* Does the work of a skip or a flush, as far as its next decision. */
static bool proceed(rtclassify_classifier *c, rtclassify_decision *decision)
{
    c->is_busy = true;
    while (c->owed > 0) {
        c->owed--;
        if (RTCLASSIFY_BURSTS ? miss_burst(c, decision) : feed(c, decision)) {
            return true;
        }
    }
    while (c->is_ending && c->pending_count > 0) {
        if (rtclassify_release(c, decision)) {
            return true;
        }
    }
    c->series_is_open = c->series_is_open && !c->is_ending;
    c->is_busy = c->is_ending = false;
    return false;
}

bool rtclassify_skip(rtclassify_classifier *c, uint32_t missed, rtclassify_decision *decision)
{
    if (!c->is_busy) {
        if (RTCLASSIFY_BURSTS) {
            skip_bursts(c, missed);
        } else {
            skip_samples(c, missed);
        }
    }
    return proceed(c, decision);
}

bool rtclassify_flush(rtclassify_classifier *c, rtclassify_decision *decision)
{
    if (!c->is_ending) {
        if (RTCLASSIFY_BURSTS && !c->is_busy) {
            skip_bursts(c, 0);
        }
        if (proceed(c, decision)) { /* what a skip left undone */
            return true;
        }
        end_series(c);
    }
    return proceed(c, decision);
}

/* Samples */

static void hold_slow_channels(rtclassify_classifier *c)
{
    for (unsigned channel = 0; channel < CHANNELS; channel++) {
        if (!rtclassify_channels[channel].is_held) {
            continue;
        }
        if (!isnan(c->reading[channel])) {
            c->held[channel] = c->reading[channel];
            c->held_for[channel] = RTCLASSIFY_HOLD;
        } else if (c->held_for[channel] > 0) {
            c->held_for[channel]--;
            c->reading[channel] = c->held[channel];
        }
    }
}

static void calibrate(rtclassify_classifier *c)
{
    for (unsigned channel = 0; channel < CHANNELS; channel++) {
        const rtclassify_correction *correction = &c->calibration[channel];
        const unsigned first = rtclassify_channels[channel].first_axis;
        float value = 0.0f;
        for (unsigned axis = 0; axis < 3 && first + axis < CHANNELS; axis++) {
            if (correction->weights[axis] != 0.0f) { /* or one axis's NAN would spread to the others */
                value += correction->weights[axis] * c->reading[first + axis];
            }
        }
        c->latest[channel] = value + correction->offset;
    }
}

static bool take_reading(rtclassify_classifier *c, rtclassify_decision *decision)
{
    while (c->is_busy && proceed(c, decision)) {
    }
    if (!c->is_running) {
        begin_run(c);
    }
    c->silence = c->bridged = 0;
    hold_slow_channels(c);
    calibrate(c);
    advance_clock(c, 1);
    bool decided = feed(c, decision);
    if (RTCLASSIFY_BURSTS && c->clock_phase == 0) { /* a burst is a run of its own, and one step */
        forget_readings(c);
        for (uint32_t blanks = RTCLASSIFY_LOOKAHEAD; blanks > 0; blanks--) {
            decided = feed(c, decision);
        }
        c->is_running = false;
    }
    return decided;
}

bool rtclassify_push(rtclassify_classifier *c, const float sample[], rtclassify_decision *decision)
{
    for (unsigned channel = 0; channel < CHANNELS; channel++) {
        c->reading[channel] = finite_or_nan(sample[channel]);
    }
    return take_reading(c, decision);
}

bool rtclassify_push_counts(rtclassify_classifier *c, const int16_t counts[], const float counts_per_unit[],
                            rtclassify_decision *decision)
{
    for (unsigned channel = 0; channel < CHANNELS; channel++) {
        const float value = finite_or_nan((float)counts[channel] / counts_per_unit[channel]);
        c->reading[channel] = counts[channel] == RTCLASSIFY_MISSING ? NAN : value;
    }
    return take_reading(c, decision);
}

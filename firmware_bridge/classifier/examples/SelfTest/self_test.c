#include "self_test.h"

#include <math.h>

#define PROBABILITY_TOLERANCE 1e-3f

/* A stretch of steady movement, which is a triangle wave plus noise. It takes less flash than its samples. */
typedef struct {
    uint32_t skipped_before, rows;
    uint16_t period, quietness, failed_rows;
    int16_t lowest[RTCLASSIFY_CHANNELS];
    uint16_t swing[RTCLASSIFY_CHANNELS];
} stretch;

#include "self_test_data.h" /* counts_per_unit, stretches, expected */

#define COUNT(array) (sizeof(array) / sizeof *(array))

static int16_t count_at(const stretch *part, uint32_t row, unsigned channel)
{
    uint32_t hash = (row * RTCLASSIFY_CHANNELS + channel + part->period) * UINT32_C(2654435761);
    hash = (hash ^ hash >> 15) * UINT32_C(2246822519);
    const uint32_t phase = (row + channel) % part->period * 8192 / part->period;
    const uint32_t wave = (phase < 4096 ? phase : 8192 - phase) + (hash >> 20 >> part->quietness);
    const int32_t count = part->lowest[channel] + (int32_t)(part->swing[channel] * wave >> 13);
    return row < part->failed_rows ? RTCLASSIFY_MISSING : rtclassify_count(count);
}

static bool is_near(float value, float wanted, float tolerance)
{
    return isfinite(wanted) ? fabsf(value - wanted) <= tolerance * (1.0f + fabsf(wanted)) : !isfinite(value);
}

static void check(const rtclassify_decision *made, rtclassify_self_test_result *result)
{
    if (result->made++ >= result->expected) {
        result->wrong++;
        return;
    }
    const rtclassify_decision *wanted = &expected[result->made - 1];
    float worst = 0.0f;
    for (unsigned state = 0; state < RTCLASSIFY_STATES; state++) {
        const float error = fabsf(made->probs[state] - wanted->probs[state]);
        worst = error <= worst ? worst : error <= 1.0f ? error : 1.0f;
    }
    if ((unsigned long)(worst * 1e6f) > result->worst_millionths) {
        result->worst_millionths = (unsigned long)(worst * 1e6f);
    }
    const bool is_right =
        made->step == wanted->step && worst <= PROBABILITY_TOLERANCE &&
        made->state < RTCLASSIFY_STATES && /* either of two states that tie will do */
        wanted->probs[made->state] >= wanted->probs[wanted->state] - PROBABILITY_TOLERANCE &&
        is_near(made->odba, wanted->odba, 1e-4f) && is_near(made->log_density, wanted->log_density, 1e-2f);
    result->wrong += !is_right;
}

bool rtclassify_self_test(rtclassify_classifier *classifier, rtclassify_self_test_result *result)
{
    rtclassify_decision decision;
    int16_t counts[RTCLASSIFY_CHANNELS];

    *result = (rtclassify_self_test_result){.expected = COUNT(expected)};
    rtclassify_reset(classifier);
    for (const stretch *part = stretches; part < stretches + COUNT(stretches); part++) {
        while (rtclassify_skip(classifier, part->skipped_before, &decision)) {
            check(&decision, result);
        }
        for (uint32_t row = 0; row < part->rows; row++) {
            for (unsigned channel = 0; channel < RTCLASSIFY_CHANNELS; channel++) {
                counts[channel] = count_at(part, row, channel);
            }
            if (rtclassify_push_counts(classifier, counts, counts_per_unit, &decision)) {
                check(&decision, result);
            }
        }
    }
    while (rtclassify_flush(classifier, &decision)) {
        check(&decision, result);
    }
    return result->wrong == 0 && result->made == result->expected;
}

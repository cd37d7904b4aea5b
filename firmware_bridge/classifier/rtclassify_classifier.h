/* Classifies a tag's samples on the tag. Include rtclassify_model.h, which sets the sizes used here.
 *
 * C99 in 32-bit floats, with no heap, no recursion and no static variables.
 */

#ifndef RTCLASSIFY_CLASSIFIER_H
#define RTCLASSIFY_CLASSIFIER_H

#ifndef RTCLASSIFY_MODEL_H
#error "Include rtclassify_model.h, which `rtclassify firmware` writes, instead of this file."
#endif

#include <stdbool.h>
#include <stdint.h>

#include "rtclassify.h"

#ifdef __cplusplus
extern "C" {
#endif

typedef struct {
    uint32_t step;                  /* it began step x RTCLASSIFY_STEP_S after the reset */
    uint8_t state;                  /* the likeliest; indexes probs and rtclassify_state_names */
    float probs[RTCLASSIFY_STATES]; /* P(state | data up to one lag later) */
    float odba;                     /* the step's mean, in g; NAN without acceleration */
    float log_density;              /* how well the model explains the step; NAN if it cannot say */
} rtclassify_decision;

/* A channel is offset + the weighted sum of its sensor's three axes, or offset + weights[0] x itself. */
typedef struct {
    float weights[3];
    float offset;
} rtclassify_correction;

/* Private: what the data up to some step say of that step. */
typedef struct {
    float log_belief[RTCLASSIFY_STATES];
#if RTCLASSIFY_AGES > 1
    float ages[RTCLASSIFY_STATES][RTCLASSIFY_AGES]; /* P(steps since the bout began | state) */
#endif
} rtclassify_filter;

/* Private: a step that waits for its lag. */
typedef struct {
    uint32_t step;
    bool is_observed, is_first;
    float odba, log_density;
    float evidence[RTCLASSIFY_STATES]; /* log of P(its data | state) / P(its data | data before) */
#if RTCLASSIFY_EFFECTS
    float covariate_terms[RTCLASSIFY_EFFECTS];
#endif
} rtclassify_pending;

/* All of a classifier's memory. It holds no pointer, so it can be copied, or kept through deep sleep. */
typedef struct {
    /* The reset puts the calibration that `firmware` was given here. Write this tag's own over it. */
    rtclassify_correction calibration[RTCLASSIFY_CHANNELS];

    /* The rest is private. */
    float reading[RTCLASSIFY_CHANNELS], latest[RTCLASSIFY_CHANNELS]; /* before and after calibration */
    float held[RTCLASSIFY_CHANNELS];
    uint32_t held_for[RTCLASSIFY_CHANNELS];
#if RTCLASSIFY_EFFECTS
    float covariates[RTCLASSIFY_COVARIATES];
    uint32_t stale_from[RTCLASSIFY_COVARIATES]; /* a step */
#endif
    uint32_t clock_step, clock_phase; /* when the next sample is taken */
    uint32_t next_step;
    uint32_t waiting;       /* samples of the unfinished hop */
    uint32_t warm_up;       /* hops until the first step's lookahead is there */
    uint32_t silence;       /* samples skipped since the last push */
    uint32_t behind;        /* skipped samples that nothing stands in for yet */
    uint32_t bridged;       /* and those since the last push that something does */
    uint32_t owed;          /* stand-ins still to be fed */
    uint32_t missing_steps; /* in a row */
    uint32_t oldest, pending_count;
    bool is_running, is_busy, is_ending, series_is_open;
    rtclassify_filter newest, decided;
    rtclassify_pending pending[RTCLASSIFY_LAG_STEPS + 1]; /* a ring */
    float memory[RTCLASSIFY_MEMORY];                      /* laid out as rtclassify_tables.h says */
} rtclassify_classifier;

/* In UTF-8. */
extern const char rtclassify_state_names[RTCLASSIFY_STATES][RTCLASSIFY_NAME_BYTES];

/* Call this first. Steps count from here. */
void rtclassify_reset(rtclassify_classifier *classifier);

/* Each takes one sample of RTCLASSIFY_CHANNELS values, and returns true if it filled in `decision`.
 * A failed reading is NAN, or the count RTCLASSIFY_MISSING. A step without data gets no decision.
 * For a model of bursts, push the first RTCLASSIFY_HOP samples of each burst. */
bool rtclassify_push(rtclassify_classifier *classifier, const float sample[], rtclassify_decision *decision);
bool rtclassify_push_counts(rtclassify_classifier *classifier, const int16_t counts[],
                            const float counts_per_unit[], rtclassify_decision *decision);

/* These two can release many decisions, one a call, so repeat the call until it returns false:
 *
 *     while (rtclassify_skip(&classifier, missed, &decision)) { use(&decision); }
 *
 * A push before then drops the decisions that were not collected. */

/* Says that `missed` samples were not taken, as in a sleep. For a model of bursts it counts whole bursts,
 * and also gives up any burst that was cut short. */
bool rtclassify_skip(rtclassify_classifier *classifier, uint32_t missed, rtclassify_decision *decision);

/* Ends the stream, and decides the rest. Later samples begin a new series, and steps go on counting. */
bool rtclassify_flush(rtclassify_classifier *classifier, rtclassify_decision *decision);

/* The estimate for the newest step, which waits for no lag. False if that step had no data. */
bool rtclassify_current(const rtclassify_classifier *classifier, rtclassify_decision *decision);

#if RTCLASSIFY_EFFECTS
/* A reading, or a level's position, for the steps computed from now until it is stale. NAN withdraws it. */
void rtclassify_set_covariate(rtclassify_classifier *classifier, unsigned index, float value);
#endif

#ifdef __cplusplus
}
#endif

#endif

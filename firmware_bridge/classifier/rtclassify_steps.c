/* From a step's features to its decision. */

#include "rtclassify_tables.h"

#if RTCLASSIFY_EFFECTS

void rtclassify_set_covariate(rtclassify_classifier *c, unsigned index, float value)
{
    if (index < RTCLASSIFY_COVARIATES) {
        c->covariates[index] = value;
        c->stale_from[index] = isfinite(value) ? c->clock_step + rtclassify_covariates[index].lasts_steps : 0;
    }
}

static void note_covariates(const rtclassify_classifier *c, rtclassify_pending *step)
{
    rtclassify_fill(step->covariate_terms, RTCLASSIFY_EFFECTS, 1.0f);
    for (unsigned k = 0; k < RTCLASSIFY_FACTORS; k++) {
        const rtclassify_factor *factor = &rtclassify_factors[k];
        const unsigned index = factor->covariate;
        const bool is_fresh = step->step < c->stale_from[index];
        const float value = is_fresh ? c->covariates[index] : rtclassify_covariates[index].fallback;
        step->covariate_terms[factor->term] *=
            factor->level < 0 ? value : (float)(value == (float)factor->level);
    }
}

#endif

/* A series opens on a step with data, and ends after too many without. */
static void place_in_series(rtclassify_classifier *c, rtclassify_pending *step)
{
    step->is_observed = false;
    for (unsigned feature = 0; feature < RTCLASSIFY_FEATURES && !step->is_observed; feature++) {
        step->is_observed = !isnan(c->memory[feature]);
    }
    step->is_first = step->is_observed && !c->series_is_open;
    if (step->is_observed) {
        c->series_is_open = true;
        c->missing_steps = 0;
    } else if (c->series_is_open && ++c->missing_steps > RTCLASSIFY_MAX_MISSING_STEPS) {
        c->series_is_open = false;
    }
}

/* Row 1 is this step before any floor, and row 1 + k is k steps earlier. */
static void remember_features(float *features, bool is_first)
{
#if RTCLASSIFY_ORDER
    memmove(features + FEATURE_ROW, features, (1 + RTCLASSIFY_ORDER) * FEATURE_ROW * sizeof *features);
    if (is_first) {
        rtclassify_fill(features + 2 * FEATURE_ROW, RTCLASSIFY_ORDER * FEATURE_ROW, NAN);
    }
#else
    (void)features, (void)is_first;
#endif
}

/* Weighs the prediction by the evidence, and returns the log of the sum. Scales the evidence by that sum. */
static float update(float *log_belief, float *evidence, float *joint)
{
    for (unsigned state = 0; state < STATES; state++) {
        joint[state] = log_belief[state] + evidence[state];
    }
    const unsigned best = rtclassify_largest_at(joint, STATES);
    if (joint[best] == -INFINITY) { /* data that no reachable state could have produced count as missing */
        rtclassify_fill(evidence, STATES, 0.0f);
        return NAN;
    }
    const float shift = evidence[best];
    for (unsigned state = 0; state < STATES; state++) {
        evidence[state] = log_belief[state] == -INFINITY ? -INFINITY : evidence[state] - shift;
        log_belief[state] += evidence[state];
    }
    const float log_sum = rtclassify_normalise(log_belief, STATES);
    for (unsigned state = 0; state < STATES; state++) {
        evidence[state] -= log_sum;
    }
    return shift + log_sum;
}

/* A classifier has no density, so its model brings one by which to tell a misfit, or a ratio of two. */
static float monitor(const float *predicted, float *features, float *work)
{
    const unsigned first = RTCLASSIFY_TERMS, first_against = first + RTCLASSIFY_MONITORS;
    float result = rtclassify_weigh(first, RTCLASSIFY_MONITORS, features, work, work + STATES);
    for (unsigned state = 0; state < STATES; state++) {
        work[state] += predicted[state];
    }
    result += rtclassify_normalise(work, STATES);
    if (RTCLASSIFY_AGAINST) {
        const float against =
            rtclassify_weigh(first_against, RTCLASSIFY_AGAINST, features, work, work + STATES);
        const float limit = RTCLASSIFY_MISFIT_LIMIT;
        result -= isnan(against) ? 0.0f : against;
        result = result < -limit ? -limit : result > limit ? limit : result;
    }
    return result;
}

void rtclassify_take_step(rtclassify_classifier *c)
{
    rtclassify_pending *step = &c->pending[ring_slot(c, c->pending_count++)];
    float *features = c->memory, *work = c->memory + RTCLASSIFY_SCRATCH, *predicted = c->newest.log_belief;

    step->step = c->next_step++;
    step->odba = RTCLASSIFY_HAS_ODBA ? features[RTCLASSIFY_FEATURES] : NAN;
    place_in_series(c, step);
    remember_features(features, step->is_first);
#if RTCLASSIFY_EFFECTS
    note_covariates(c, step);
#endif
    rtclassify_predict(&c->newest, step, work);
    const float common = rtclassify_weigh(0, RTCLASSIFY_TERMS, features, step->evidence, work);
    if (RTCLASSIFY_MONITORS) {
        step->log_density = monitor(predicted, features, work);
    }
    const float log_density = common + update(predicted, step->evidence, work);
    if (!RTCLASSIFY_MONITORS) {
        step->log_density = isnan(log_density) ? 0.0f : log_density;
    }
}

static bool describe(const rtclassify_pending *step, rtclassify_decision *decision)
{
    decision->step = step->step;
    decision->state = (uint8_t)rtclassify_largest_at(decision->probs, STATES);
    decision->odba = step->odba;
    decision->log_density = step->log_density;
    return true;
}

bool rtclassify_release(rtclassify_classifier *c, rtclassify_decision *decision)
{
    const rtclassify_pending *step = &c->pending[c->oldest];
    rtclassify_smooth(c, step->is_observed ? decision->probs : c->memory + RTCLASSIFY_SCRATCH);
    return step->is_observed && describe(step, decision);
}

bool rtclassify_current(const rtclassify_classifier *c, rtclassify_decision *decision)
{
    /* The newest step is still in its slot, even if it has been decided. */
    const uint32_t after_oldest = c->pending_count > 0 ? c->pending_count - 1 : RTCLASSIFY_LAG_STEPS;
    const rtclassify_pending *step = &c->pending[ring_slot(c, after_oldest)];
    if (!step->is_observed) {
        return false;
    }
    for (unsigned state = 0; state < STATES; state++) {
        decision->probs[state] = rtclassify_exp(c->newest.log_belief[state]);
    }
    return describe(step, decision);
}

/* The forward filter and the fixed-lag smoother, for Markov and semi-Markov chains.
 *
 * A second filter follows one lag behind the first, and a sweep back through the pending steps' evidence
 * meets it. So a pending step costs one float a state, however many ages of a bout are told apart.
 */

#include "rtclassify_tables.h"

#define SAFE 1e-25f /* above this, what underflowed cannot matter to a sum */

enum { AGES = RTCLASSIFY_AGES, FORWARD = 0, BACKWARD = 1 };

/* P(to | from) into one step, and its logs. If semi-Markov, they say where a bout leads when it ends. */
typedef struct {
    const float *chances, *logs;
} transitions;

static transitions transitions_into(const rtclassify_pending *step, float *work)
{
#if RTCLASSIFY_EFFECTS
    float *chances = work, *logs = work + STATES * STATES;
    for (unsigned k = 0; k < STATES * STATES; k++) {
        float logit = rtclassify_log_transitions[k];
        for (unsigned term = 0; term < RTCLASSIFY_EFFECTS; term++) {
            logit += rtclassify_effects[term * STATES * STATES + k] * step->covariate_terms[term];
        }
        logs[k] = isfinite(logit) ? logit : rtclassify_log_transitions[k];
    }
    for (unsigned k = 0; k < STATES * STATES; k++) {
        if (k % STATES == 0) {
            rtclassify_normalise(logs + k, STATES);
        }
        chances[k] = rtclassify_exp(logs[k]);
    }
    return (transitions){chances, logs};
#else
    (void)step, (void)work;
    return (transitions){rtclassify_transitions, rtclassify_log_transitions};
#endif
}

/* Multiplies a vector of logs by the step's transitions. Sums that near underflow are redone in logs. */
static void carry(const float *logs, const rtclassify_pending *step, int direction, float *out, float *work)
{
    const transitions matrix = transitions_into(step, work + STATES);
    const unsigned in_stride = direction == FORWARD ? STATES : 1,
                   out_stride = direction == FORWARD ? 1 : STATES;
    const float top = logs[rtclassify_largest_at(logs, STATES)];
    for (unsigned i = 0; i < STATES; i++) {
        work[i] = top == -INFINITY ? 0.0f : rtclassify_exp(logs[i] - top);
    }
    for (unsigned j = 0; j < STATES; j++) {
        float sum = direction == BACKWARD ? rtclassify_dot(work, matrix.chances + j * STATES, STATES) : 0.0f;
        for (unsigned i = 0; i < STATES && direction == FORWARD; i++) {
            sum += work[i] * matrix.chances[i * STATES + j];
        }
        out[j] = sum > SAFE ? top + logf(sum) : -INFINITY;
        for (unsigned i = 0; i < STATES && !(sum > SAFE); i++) {
            out[j] = rtclassify_log_add(out[j], logs[i] + matrix.logs[i * in_stride + j * out_stride]);
        }
    }
}

static float log_or_none(float x)
{
    return x > 0.0f ? logf(x) : -INFINITY;
}

#if RTCLASSIFY_AGES > 1

/* The last age stands for all greater ones. */

#define NEGLIGIBLE 1e-35f

/* Returns the log of the state's predicted probability. */
static float grow_older(float *ages, unsigned state, float log_belief, float log_entering)
{
    const float *stay = rtclassify_stay + state * AGES, staying = rtclassify_dot(ages, stay, AGES);
    const float log_staying = log_belief + log_or_none(staying);
    const float predicted = rtclassify_log_add(log_staying, log_entering);
    if (predicted == -INFINITY) {
        return predicted;
    }
    /* By their difference: each alone may be too far below zero to keep its decimals. */
    const float entered = 1.0f / (1.0f + rtclassify_exp(fminf(log_staying - log_entering, 80.0f)));
    const float stayed = 1.0f / (1.0f + rtclassify_exp(fminf(log_entering - log_staying, 80.0f)));
    const float scale = staying > 0.0f ? stayed / staying : 0.0f;
    const float tail = ages[AGES - 1] * stay[AGES - 1] * scale;
    for (unsigned age = AGES - 1; age > 0; age--) {
        const float value = ages[age - 1] * stay[age - 1] * scale + (age == AGES - 1 ? tail : 0.0f);
        ages[age] = value > NEGLIGIBLE ? value : 0.0f;
    }
    ages[0] = entered;
    return predicted;
}

/* P(later data | state, age) is by_age times a scale. Takes it one step back, and returns the log scale. */
static float grow_younger(float *by_age, unsigned state, float log_staying, float log_leaving)
{
    const float *stay = rtclassify_stay + state * AGES, *leave = rtclassify_leave + state * AGES;
    const float top = fmaxf(log_staying, log_leaving);
    if (top == -INFINITY) {
        return top;
    }
    const float staying = rtclassify_exp(log_staying - top), leaving = rtclassify_exp(log_leaving - top);
    float most = 0.0f;
    for (unsigned age = 0; age < AGES; age++) {
        by_age[age] = stay[age] * staying * by_age[age + 1 < AGES ? age + 1 : age] + leave[age] * leaving;
        most = by_age[age] > most ? by_age[age] : most;
    }
    const float scale = most > NEGLIGIBLE ? 1.0f / most : 0.0f;
    for (unsigned age = 0; age < AGES; age++) {
        by_age[age] *= scale;
    }
    return top + log_or_none(most);
}

#endif

void rtclassify_restart(rtclassify_filter *filter)
{
    memcpy(filter->log_belief, rtclassify_log_initial, sizeof filter->log_belief);
#if RTCLASSIFY_AGES > 1
    memcpy(filter->ages, rtclassify_initial_ages, sizeof filter->ages);
#endif
}

void rtclassify_predict(rtclassify_filter *filter, const rtclassify_pending *step, float *work)
{
    float *leaving = work, *entering = work + STATES;
    if (step->is_first) {
        rtclassify_restart(filter);
        return;
    }
    for (unsigned state = 0; state < STATES; state++) {
        leaving[state] = filter->log_belief[state];
#if RTCLASSIFY_AGES > 1
        leaving[state] +=
            log_or_none(rtclassify_dot(filter->ages[state], rtclassify_leave + state * AGES, AGES));
#endif
    }
    carry(leaving, step, FORWARD, entering, work + 2 * STATES);
    for (unsigned state = 0; state < STATES; state++) {
#if RTCLASSIFY_AGES > 1
        filter->log_belief[state] =
            grow_older(filter->ages[state], state, filter->log_belief[state], entering[state]);
#else
        filter->log_belief[state] = entering[state];
#endif
    }
}

/* Takes `later`, the log of P(later data | state), from this step to the one before. */
static void step_back(float *later, float *by_age, const rtclassify_pending *step, float *work)
{
    float *entering = work, *leaving = work + STATES;
    for (unsigned state = 0; state < STATES; state++) {
        later[state] += step->evidence[state];
        entering[state] = later[state] + (AGES > 1 ? log_or_none(by_age[state * AGES]) : 0.0f);
    }
    carry(entering, step, BACKWARD, leaving, work + 2 * STATES);
    for (unsigned state = 0; state < STATES; state++) {
#if RTCLASSIFY_AGES > 1
        later[state] = grow_younger(by_age + state * AGES, state, later[state], leaving[state]);
#else
        later[state] = leaving[state];
#endif
    }
}

void rtclassify_smooth(rtclassify_classifier *c, float *probs)
{
    float *later = c->memory + RTCLASSIFY_SCRATCH, *by_age = later + STATES, *work = by_age + STATES * AGES;
    const rtclassify_pending *due = &c->pending[c->oldest];
    rtclassify_filter *filter = &c->decided;

    rtclassify_predict(filter, due, work);
    for (unsigned state = 0; state < STATES; state++) {
        filter->log_belief[state] += due->evidence[state];
    }
    rtclassify_normalise(filter->log_belief, STATES);

    uint32_t last = 0; /* of its series; a step without data is not worth smoothing */
    while (due->is_observed && last + 1 < c->pending_count && !c->pending[ring_slot(c, last + 1)].is_first) {
        last++;
    }
    rtclassify_fill(later, STATES, 0.0f);
    rtclassify_fill(by_age, STATES * AGES, 1.0f);
    for (; last > 0; last--) {
        step_back(later, by_age, &c->pending[ring_slot(c, last)], work);
    }
    for (unsigned state = 0; state < STATES; state++) {
        later[state] += filter->log_belief[state];
#if RTCLASSIFY_AGES > 1
        later[state] += log_or_none(rtclassify_dot(filter->ages[state], by_age + state * AGES, AGES));
#endif
    }
    const bool is_sound = isfinite(rtclassify_normalise(later, STATES));
    for (unsigned state = 0; state < STATES; state++) {
        probs[state] = rtclassify_exp(is_sound ? later[state] : filter->log_belief[state]);
    }
    c->oldest = ring_slot(c, 1);
    c->pending_count--;
}

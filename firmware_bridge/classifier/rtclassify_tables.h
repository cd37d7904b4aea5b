/* Private: the form of the constants in rtclassify_model.c, and what the runtime's files share.
 *
 * A classifier's `memory` holds, in this order:
 *
 *     features   a row of RTCLASSIFY_FEATURES and the step's ODBA; then earlier rows, for autoregression
 *     lines      from RTCLASSIFY_LINES: the recent past of each channel and running mean, oldest first
 *     carried    from RTCLASSIFY_CARRIED: what each sliding DFT and fading mean keeps of earlier hops
 *     scratch    from RTCLASSIFY_SCRATCH: used in turn by signals, emissions and the smoother
 */

#ifndef RTCLASSIFY_TABLES_H
#define RTCLASSIFY_TABLES_H

#include <math.h>
#include <string.h>

#include "rtclassify_model.h"

#if defined(__FAST_MATH__) || (defined(__FINITE_MATH_ONLY__) && __FINITE_MATH_ONLY__)
#error "Build rtclassify without -ffast-math and -Ofast: it marks missing data with NAN."
#endif

enum { STATES = RTCLASSIFY_STATES, FEATURE_ROW = RTCLASSIFY_FEATURES + 1 };

/* The constants that the records below point into with their field `parameters`. */
extern const float rtclassify_parameters[];

/* Samples */

typedef struct {
    uint16_t newest_hop; /* where in memory its samples go */
    uint16_t first_axis; /* of its sensor */
    uint16_t is_held;    /* whether a reading stands until the next */
} rtclassify_channel;

extern const rtclassify_channel rtclassify_channels[];
extern const rtclassify_correction rtclassify_calibration[];

/* Features */

enum {
    /* signals, which write `count` values */
    OP_RUNNING_MEAN, OP_RUNNING_MEDIAN, OP_DIFFERENCE, OP_RATE_OF_CHANGE, OP_ABSOLUTE_SUM, OP_LENGTH,
    OP_DISTANCE_FROM_ONE, OP_ELEVATION, OP_ANGLE, OP_NORTHWARD, OP_EASTWARD,
    /* statistics, which write one value from a window of `count` */
    OP_MEAN, OP_SD, OP_SKEWNESS, OP_KURTOSIS, OP_CORRELATION, OP_CIRCULAR_SD, OP_CHANGE, OP_LATEST,
    OP_MIN, OP_MAX, OP_RANGE, OP_QUANTILE, OP_IQR, OP_FADING_MEAN, OP_POWER, OP_LOG, OP_LOG1P
};

/* A constant, so the compiler leaves out the code that this model has no use for. */
#define USES(kind) ((RTCLASSIFY_OPERATIONS_USED >> (kind)) & 1)

typedef struct {
    float setting; /* a quantile's share, a log's floor, or how fast a mean fades */
    uint16_t kind, count;
    uint16_t extra;                                     /* a running window's width, or a band's index */
    uint16_t out, work, inputs[RTCLASSIFY_MOST_INPUTS]; /* places in memory */
} rtclassify_operation;

typedef struct {
    float weight, last_weight; /* of a bin's power; the Nyquist frequency's differs */
    uint32_t turns;            /* in rtclassify_turns: the lowest bin's wave at each half sample */
    uint32_t steady;           /* parameters: for each bin, the DFT of a part that is all ones */
    uint16_t first_bin, bins, signals;
    uint16_t parts;   /* of a window, each as long as the operation's count */
    uint16_t spectra; /* where in memory the parts are kept, if there are several */
} rtclassify_band;

typedef struct {
    float real, imaginary;
} rtclassify_phasor;

extern const rtclassify_phasor rtclassify_turns[];
extern const rtclassify_operation rtclassify_operations[];
extern const rtclassify_band rtclassify_bands[];

void rtclassify_signal(const rtclassify_operation *operation, float *memory);
float rtclassify_statistic(const rtclassify_operation *operation, float *memory);
float rtclassify_power(const rtclassify_operation *operation, float *memory);
float rtclassify_quantile(const float *values, unsigned count, float q, float *work);

/* Emissions */

enum {
    FAMILY_NORMAL, FAMILY_MVNORMAL, FAMILY_GAMMA, FAMILY_LOGNORMAL, FAMILY_WEIBULL, FAMILY_T, FAMILY_VONMISES
};
enum { MEMBER_NETWORK, MEMBER_FOREST, MEMBER_BOOSTED };
enum { ACTIVATION_RELU, ACTIVATION_TANH, ACTIVATION_LOGISTIC, ACTIVATION_LOG_LOGISTIC, ACTIVATION_IDENTITY };

#define HAS_FAMILY(family) ((RTCLASSIFY_FAMILIES_USED >> (family)) & 1)
#define HAS_ACTIVATION(activation) ((RTCLASSIFY_ACTIVATIONS_USED >> (activation)) & 1)

typedef struct {
    float value;
    uint16_t feature;
} rtclassify_floor;

typedef struct {
    uint16_t first_feature, features; /* in rtclassify_term_features */
    uint16_t first_floor, floors;
    uint16_t first, distributions;    /* one for each state, or one for all; with none, an ensemble */
} rtclassify_term;

typedef struct {
    uint32_t parameters; /* the value and the log probability of each point mass */
    uint16_t masses, first_component, components;
} rtclassify_distribution;

typedef struct {
    float log_weight;
    uint32_t parameters;
    uint16_t family, order;
} rtclassify_component;

typedef struct {
    float clip, least_probability, temper;
    uint32_t parameters; /* each feature's centre and scale, then the log of each state's divisor */
    uint16_t max_missing, first_member, members;
} rtclassify_ensemble;

typedef struct {
    uint32_t first, count; /* layers, or roots */
    uint32_t leaves;       /* parameters: a value for each state in each leaf */
    uint16_t kind, activation;
} rtclassify_member;

typedef struct {
    uint32_t parameters; /* each output's bias, then its scale */
    uint32_t weights;    /* a row for each output, in rtclassify_small_weights or among the parameters */
    uint16_t inputs, outputs, is_small;
} rtclassify_layer;

typedef struct {
    float threshold;     /* in the feature's own units */
    int32_t left, right; /* a split, or -1 for the first leaf, -2 for the second, and so on */
    uint16_t feature;
} rtclassify_split;

extern const uint16_t rtclassify_term_features[];
extern const rtclassify_floor rtclassify_floors[];
extern const rtclassify_term rtclassify_terms[]; /* RTCLASSIFY_TERMS, then _MONITORS, then _AGAINST */
extern const rtclassify_distribution rtclassify_distributions[];
extern const rtclassify_component rtclassify_components[];
extern const rtclassify_ensemble rtclassify_ensembles[];
extern const rtclassify_member rtclassify_members[];
extern const rtclassify_layer rtclassify_layers[];
extern const int8_t rtclassify_small_weights[];
extern const int32_t rtclassify_roots[];
extern const rtclassify_split rtclassify_splits[];

/* The log likelihood of the terms in each state is out[state] + the result, which is NAN if none has data. */
float rtclassify_weigh(unsigned first_term, unsigned terms, float *features, float *out, float *work);
void rtclassify_consult(const rtclassify_term *term, const float *features, float *out, float *work);

/* The chain */

typedef struct {
    float fallback;
    uint32_t lasts_steps;
} rtclassify_covariate;

typedef struct {
    uint16_t term, covariate;
    int16_t level; /* or -1 for the value itself */
} rtclassify_factor;

extern const float rtclassify_log_initial[];
extern const float rtclassify_transitions[], rtclassify_log_transitions[]; /* from x to */
extern const float rtclassify_effects[];                                   /* terms x from x to */
extern const rtclassify_covariate rtclassify_covariates[];
extern const rtclassify_factor rtclassify_factors[];
extern const float rtclassify_leave[], rtclassify_stay[], rtclassify_initial_ages[]; /* states x ages */

void rtclassify_restart(rtclassify_filter *filter);
void rtclassify_predict(rtclassify_filter *filter, const rtclassify_pending *step, float *work);
/* Decides the oldest pending step, given all of them, and takes it out of the ring. */
void rtclassify_smooth(rtclassify_classifier *classifier, float *probs);

/* Steps */

/* Takes the features in memory as the next step. */
void rtclassify_take_step(rtclassify_classifier *classifier);
/* Lets go of the oldest pending step, and says whether that made a decision. */
bool rtclassify_release(rtclassify_classifier *classifier, rtclassify_decision *decision);

/* Arithmetic. The busiest loops are unrolled by hand, since tags are built for size. */

float rtclassify_exp(float x); /* 0 where the result would near underflow */
float rtclassify_log_add(float a, float b);
float rtclassify_normalise(float *logs, unsigned count); /* returns the log of their former sum */
float rtclassify_dot(const float *a, const float *b, unsigned count);
unsigned rtclassify_largest_at(const float *values, unsigned count);
void rtclassify_fill(float *values, unsigned count, float value);

static inline unsigned ring_slot(const rtclassify_classifier *classifier, uint32_t after_oldest)
{
    const uint32_t slot = classifier->oldest + after_oldest;
    return (unsigned)(slot > RTCLASSIFY_LAG_STEPS ? slot - (RTCLASSIFY_LAG_STEPS + 1) : slot);
}

#endif

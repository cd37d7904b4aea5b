/* The log density of a step's features in each state: NAN where they are missing. */

#include "rtclassify_tables.h"

#if RTCLASSIFY_HAS_DENSITIES

#define PI 3.14159265f
#define LOG_ROOT_TWO_PI 0.9189385f

static float squared(float x)
{
    return x * x;
}

/* Families of one feature. `p` is the log of the constant factor, and then the parameters named. */

static float normal(float x, const float *p) /* mean, sd */
{
    return p[0] - 0.5f * squared((x - p[1]) / p[2]);
}

static float gamma_density(float x, const float *p) /* mean, shape */
{
    /* About the mean, so that a large shape does not cancel the digits away. */
    const float ratio = x / p[1], log_ratio = logf(ratio);
    return p[0] + p[2] * (log_ratio - (ratio - 1.0f)) - log_ratio;
}

static float lognormal(float x, const float *p) /* as normal, of the log */
{
    const float log_x = logf(x);
    return normal(log_x, p) - log_x;
}

static float weibull(float x, const float *p) /* scale, shape */
{
    const float log_ratio = logf(x / p[1]), power = p[2] * log_ratio;
    /* Far out, only the order of the states matters. This keeps it, for as long as 64 bits would. */
    const float tail = power < 60.0f ? rtclassify_exp(power) : 1.1420074e26f * (power - 59.0f);
    return power > 709.78f ? -INFINITY : p[0] + power - log_ratio - tail;
}

static float student(float x, const float *p) /* location, scale, degrees of freedom */
{
    return p[0] - 0.5f * (p[3] + 1.0f) * log1pf(squared((x - p[1]) / p[2]) / p[3]);
}

static float von_mises(float x, const float *p) /* mean, concentration */
{
    const float half_angle = fmodf(0.5f * (x - p[1]), PI); /* or sinf may take hundreds of bytes of stack */
    return p[0] - 2.0f * p[2] * squared(sinf(half_angle));
}

/* The multivariate normal, of the features or of their autoregressions' errors. `factor` is the covariance's
 * Cholesky factor, each row up to the diagonal. */

static float whole_mvnormal(const float *errors, unsigned size, const float *factor, float *whitened)
{
    float result = 0.0f;
    for (unsigned row = 0; row < size; factor += ++row) {
        whitened[row] = (errors[row] - rtclassify_dot(factor, whitened, row)) / factor[row];
        result -= 0.5f * squared(whitened[row]);
    }
    return result;
}

/* Of the features that are present. Their rows of the factor are made orthogonal, which keeps twice the
 * digits that factorising their covariance would. */
static float marginal_mvnormal(const float *errors, unsigned size, const float *factor, float *work)
{
    float result = 0.0f, *own = work; /* each row of `work` is a unit vector, and then its whitened error */
    for (unsigned row = 0; row < size; factor += ++row) {
        if (isnan(errors[row])) {
            continue;
        }
        for (unsigned k = 0; k < size; k++) {
            own[k] = k <= row ? factor[k] : 0.0f;
        }
        own[size] = errors[row];
        for (const float *earlier = work; earlier < own; earlier += size + 1) {
            const float overlap = rtclassify_dot(own, earlier, size);
            for (unsigned k = 0; k <= size; k++) {
                own[k] -= overlap * earlier[k];
            }
        }
        const float length = sqrtf(rtclassify_dot(own, own, size));
        for (unsigned k = 0; k <= size; k++) {
            own[k] /= length;
        }
        result -= 0.5f * squared(own[size]) + logf(length) + LOG_ROOT_TWO_PI;
        own += size + 1;
    }
    return own > work ? result : NAN;
}

/* `p` is each feature's mean and its coefficient at each lag; then the constant, and the factor. */
static float mvnormal(const float *features, const uint16_t *columns, unsigned size, const float *p,
                      unsigned order, float *work)
{
    float *errors = work;
    for (unsigned k = 0; k < size; k++, p += 1 + order) {
        const float *x = features + columns[k];
        errors[k] = *x - p[0];
        for (unsigned lag = 1; lag <= order; lag++) {
            errors[k] -= p[lag] * (x[(1 + lag) * FEATURE_ROW] - p[0]);
        }
    }
    const float whole = p[0] + whole_mvnormal(errors, size, p + 1, work + size);
    return isnan(whole) ? marginal_mvnormal(errors, size, p + 1, work + size) : whole;
}

#define IS(name) (HAS_FAMILY(name) && component->family == (name))

static float component_density(const rtclassify_component *component, const rtclassify_term *term,
                               const float *features, float *work)
{
    const uint16_t *columns = rtclassify_term_features + term->first_feature;
    const float *p = rtclassify_parameters + component->parameters, x = features[columns[0]];
    if (IS(FAMILY_MVNORMAL)) {
        return mvnormal(features, columns, term->features, p, component->order, work);
    }
    return IS(FAMILY_NORMAL)      ? normal(x, p)
           : IS(FAMILY_T)         ? student(x, p)
           : IS(FAMILY_VONMISES)  ? von_mises(x, p)
           : x <= 0.0f            ? -INFINITY
           : IS(FAMILY_GAMMA)     ? gamma_density(x, p)
           : IS(FAMILY_LOGNORMAL) ? lognormal(x, p)
           : IS(FAMILY_WEIBULL)   ? weibull(x, p)
                                  : NAN;
}

/* Every distribution is some point masses, perhaps none, beside a mixture, perhaps of one. */
static float density(const rtclassify_distribution *distribution, const rtclassify_term *term,
                     const float *features, float *work)
{
    const float x = features[rtclassify_term_features[term->first_feature]];
    const float *mass = rtclassify_parameters + distribution->parameters;
    float result = -INFINITY;
    for (unsigned k = 0; k < distribution->masses; k++, mass += 2) {
        if (fabsf(x - mass[0]) <= 1e-9f + 3e-7f * fabsf(mass[0])) { /* the same, but for rounding */
            return mass[1];
        }
    }
    for (unsigned k = 0; k < distribution->components; k++) {
        const rtclassify_component *component = &rtclassify_components[distribution->first_component + k];
        const float own = component->log_weight + component_density(component, term, features, work);
        if (isnan(own)) {
            return NAN;
        }
        result = rtclassify_log_add(result, own);
    }
    return result;
}

#endif

static void weigh_term(const rtclassify_term *term, float *features, float *out, float *work)
{
#if RTCLASSIFY_FLOORS
    for (unsigned k = 0; k < term->floors; k++) {
        const rtclassify_floor *least = &rtclassify_floors[term->first_floor + k];
        features[least->feature] =
            features[least->feature] < least->value ? least->value : features[least->feature];
    }
#endif
#if RTCLASSIFY_ENSEMBLES
    if (term->distributions == 0) {
        rtclassify_consult(term, features, out, work);
    }
#endif
#if RTCLASSIFY_HAS_DENSITIES
    for (unsigned state = 0; state < STATES && term->distributions > 0; state++) {
        const bool is_own = state < term->distributions;
        out[state] =
            is_own ? density(&rtclassify_distributions[term->first + state], term, features, work) : out[0];
    }
#endif
}

float rtclassify_weigh(unsigned first_term, unsigned terms, float *features, float *out, float *work)
{
    float common = NAN, *own = work;
    rtclassify_fill(out, STATES, 0.0f);
    for (unsigned index = first_term; index < first_term + terms; index++) {
        weigh_term(&rtclassify_terms[index], features, own, work + STATES);
        float best = -INFINITY;
        for (unsigned state = 0; state < STATES; state++) {
            best = own[state] > best || isnan(own[state]) ? own[state] : best;
        }
        if (isfinite(best)) { /* a term that is missing, or impossible in every state, is left out */
            for (unsigned state = 0; state < STATES; state++) {
                out[state] += own[state] - best;
            }
            common = isnan(common) ? best : common + best;
        }
    }
    return common;
}

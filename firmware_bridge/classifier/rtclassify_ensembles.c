/* Networks and trees. Their probabilities, divided by the prior's, stand in for densities. */

#include "rtclassify_tables.h"

#if RTCLASSIFY_ENSEMBLES

static void add_softmax(float *scores, float *votes)
{
    rtclassify_normalise(scores, STATES);
    for (unsigned state = 0; state < STATES; state++) {
        votes[state] += rtclassify_exp(scores[state]);
    }
}

#if RTCLASSIFY_WIDEST_LAYER

#if RTCLASSIFY_SMALL_WEIGHTS

static float dot_with_bytes(const float *x, const int8_t *w, unsigned count)
{
    float sum = 0.0f;
    const float *end = x + count;
    for (const float *last = x + count / 8 * 8; x != last; x += 8, w += 8) {
        sum = sum + x[0] * w[0] + x[1] * w[1] + x[2] * w[2] + x[3] * w[3];
        sum = sum + x[4] * w[4] + x[5] * w[5] + x[6] * w[6] + x[7] * w[7];
    }
    while (x != end) {
        sum += *x++ * *w++;
    }
    return sum;
}

#endif

static float weighted_sum(const rtclassify_layer *layer, unsigned output, const float *x)
{
    const uint32_t row = layer->weights + (uint32_t)output * layer->inputs;
#if RTCLASSIFY_SMALL_WEIGHTS
    if (layer->is_small) {
        const float scale = rtclassify_parameters[layer->parameters + layer->outputs + output];
        return scale * dot_with_bytes(x, rtclassify_small_weights + row, layer->inputs);
    }
#endif
    return rtclassify_dot(x, rtclassify_parameters + row, layer->inputs);
}

static float activate(unsigned activation, float x)
{
    if (HAS_ACTIVATION(ACTIVATION_TANH) && activation == ACTIVATION_TANH) {
        return tanhf(x);
    }
    if (HAS_ACTIVATION(ACTIVATION_LOGISTIC) && activation == ACTIVATION_LOGISTIC) {
        return 0.5f + 0.5f * tanhf(0.5f * x);
    }
    if (HAS_ACTIVATION(ACTIVATION_LOG_LOGISTIC) && activation == ACTIVATION_LOG_LOGISTIC) {
        return -rtclassify_log_add(0.0f, -x);
    }
    return activation == ACTIVATION_RELU && x < 0.0f ? 0.0f : x;
}

static void vote_by_network(const rtclassify_member *member, const float *x, float *votes, float *work)
{
    float *out = work;
    for (uint32_t index = 0; index < member->count; index++, x = out) {
        const rtclassify_layer *layer = &rtclassify_layers[member->first + index];
        const unsigned activation =
            index + 1 < member->count ? member->activation : (unsigned)ACTIVATION_IDENTITY;
        out = work + index % 2 * RTCLASSIFY_WIDEST_LAYER;
        for (unsigned output = 0; output < layer->outputs; output++) {
            const float bias = rtclassify_parameters[layer->parameters + output];
            out[output] = activate(activation, bias + weighted_sum(layer, output, x));
        }
    }
    add_softmax(out, votes);
}

#endif

#if RTCLASSIFY_TREES

/* Trees read the features as they are. Scaling them first would round some across their thresholds. */
static void vote_by_trees(const rtclassify_member *member, const float *unscaled, float *votes, float *work)
{
    float *sums = member->kind == MEMBER_FOREST ? votes : work;
    rtclassify_fill(work, STATES, 0.0f);
    for (uint32_t tree = 0; tree < member->count; tree++) {
        int32_t node = rtclassify_roots[member->first + tree];
        while (node >= 0) {
            const rtclassify_split *split = &rtclassify_splits[node];
            node = unscaled[split->feature] <= split->threshold ? split->left : split->right;
        }
        const float *leaf = rtclassify_parameters + member->leaves + (uint32_t)(-1 - node) * STATES;
        for (unsigned state = 0; state < STATES; state++) {
            sums[state] += leaf[state];
        }
    }
    if (member->kind == MEMBER_BOOSTED) {
        add_softmax(sums, votes);
    }
}

#endif

void rtclassify_consult(const rtclassify_term *term, const float *features, float *out, float *work)
{
    const rtclassify_ensemble *ensemble = &rtclassify_ensembles[term->first];
    const float *p = rtclassify_parameters + ensemble->parameters, clip = ensemble->clip;
    float *unscaled = work, *scaled = work + term->features, *rest = scaled + term->features;
    unsigned missing = 0;

    for (unsigned k = 0; k < term->features; k++, p += 2) {
        const float x = features[rtclassify_term_features[term->first_feature + k]];
        missing += isnan(x) ? 1u : 0u;
        unscaled[k] = isnan(x) ? p[0] : x;
        const float z = (unscaled[k] - p[0]) / p[1];
        scaled[k] = z > clip ? clip : z < -clip ? -clip : z;
    }
    if (missing > ensemble->max_missing || missing == term->features) {
        rtclassify_fill(out, STATES, NAN);
        return;
    }
    rtclassify_fill(out, STATES, 0.0f);
    for (unsigned index = 0; index < ensemble->members; index++) {
        const rtclassify_member *member = &rtclassify_members[ensemble->first_member + index];
#if RTCLASSIFY_WIDEST_LAYER
        if (member->kind == MEMBER_NETWORK) {
            vote_by_network(member, scaled, out, rest);
        }
#endif
#if RTCLASSIFY_TREES
        if (member->kind != MEMBER_NETWORK) {
            vote_by_trees(member, unscaled, out, rest);
        }
#endif
    }
    for (unsigned state = 0; state < STATES; state++) {
        const float probability = out[state] / (float)ensemble->members + ensemble->least_probability;
        out[state] = ensemble->temper * (logf(probability) - p[state]);
    }
}

#endif

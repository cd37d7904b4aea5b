/* Signals made from channels and from each other. Only running means and medians are kept from hop to hop:
 * it takes less memory to work the others out again. */

#include "rtclassify_tables.h"

/* Both centred filters use only their own side's samples beside a gap. The window of out[i] starts at x[i].
 */

static void running_mean(const float *x, float *out, unsigned count, unsigned width)
{
    unsigned low = 0, high = 0, flat_from = 0;
    float level = 0.0f, sum = 0.0f; /* of x[low..high] - level, which loses less to rounding than x would */
    for (unsigned i = 0; i < count; i++) {
        const unsigned centre = i + width / 2;
        if (isnan(x[centre])) {
            out[i] = NAN;
            continue;
        }
        if (high <= centre) { /* the sum starts afresh at each hop, so it cannot drift */
            for (low = centre; low > i && !isnan(x[low - 1]); low--) {
            }
            high = flat_from = low;
            level = x[centre];
            sum = 0.0f;
        }
        for (; low < i; low++) {
            sum -= x[low] - level;
        }
        for (; high < i + width && !isnan(x[high]); high++) {
            sum += x[high] - level;
            flat_from = x[high] == x[flat_from] ? flat_from : high;
        }
        /* A still sensor must give exact zeros of movement. */
        out[i] = flat_from <= low ? x[centre] : level + sum / (float)(high - low);
    }
}

static void running_median(const float *x, float *out, unsigned count, unsigned width, float *work)
{
    for (unsigned i = 0; i < count; i++) {
        unsigned low = i + width / 2, high = low;
        while (high < i + width && !isnan(x[high])) {
            high++;
        }
        while (low < high && low > i && !isnan(x[low - 1])) {
            low--;
        }
        out[i] = low < high ? rtclassify_quantile(x + low, high - low, 0.5f, work) : NAN;
    }
}

static float squared_length(float x, float y, float z)
{
    return x * x + y * y + z * z;
}

/* Each value is read before its place is written, so `out` may be one of the inputs. */
#define EACH(name, formula)                        \
    if (USES(name) && operation->kind == (name)) { \
        for (unsigned i = 0; i < count; i++) {     \
            out[i] = (formula);                    \
        }                                          \
    }

void rtclassify_signal(const rtclassify_operation *operation, float *memory)
{
    const uint16_t *inputs = operation->inputs;
    const float *x = memory + inputs[0], *y = memory + inputs[1], *z = memory + inputs[2];
    const unsigned count = operation->count;
    float *out = memory + operation->out;

    if (USES(OP_RUNNING_MEAN) && operation->kind == OP_RUNNING_MEAN) {
        running_mean(x, out, count, operation->extra);
    }
    if (USES(OP_RUNNING_MEDIAN) && operation->kind == OP_RUNNING_MEDIAN) {
        running_median(x, out, count, operation->extra, memory + operation->work);
    }
    EACH(OP_DIFFERENCE, x[i] - y[i]);
    /* The input starts one sample early. The first sample of a run has not changed. */
    EACH(OP_RATE_OF_CHANGE, (x[i + 1] - (isnan(x[i]) ? x[i + 1] : x[i])) * RTCLASSIFY_RATE_HZ);
    EACH(OP_ABSOLUTE_SUM, fabsf(x[i]) + fabsf(y[i]) + fabsf(z[i]));
    EACH(OP_LENGTH, sqrtf(squared_length(x[i], y[i], z[i])));
    EACH(OP_DISTANCE_FROM_ONE, fabsf(x[i] - 1.0f));
    /* That is asin(x / length), which would lose half its digits near the vertical. */
    EACH(OP_ELEVATION, atan2f(x[i], sqrtf(y[i] * y[i] + z[i] * z[i])));
    EACH(OP_ANGLE, atan2f(y[i], x[i]));
#if RTCLASSIFY_MOST_INPUTS >= 6
    /* The magnetic field along the level directions ahead and to the left, where (x, y, z) is up. */
    const float *mx = memory + inputs[3], *my = memory + inputs[4], *mz = memory + inputs[5];
    EACH(OP_NORTHWARD,
         mx[i] - x[i] * (mx[i] * x[i] + my[i] * y[i] + mz[i] * z[i]) / squared_length(x[i], y[i], z[i]));
    EACH(OP_EASTWARD, (mz[i] * y[i] - my[i] * z[i]) / sqrtf(squared_length(x[i], y[i], z[i])));
#endif
}

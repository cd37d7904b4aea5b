/* One number from a window. A NAN anywhere in the window gives NAN. */

#include "rtclassify_tables.h"

#define STILL 1e-20f /* a variance at which shape and correlation are reported as 0 */

/* Moments */

/* Summed as differences from the first value, so that a constant window has exactly no spread. */
static float mean(const float *x, unsigned count)
{
    const float first = x[0];
    float sum = 0.0f;
    unsigned left = count;
    for (; left >= 4; left -= 4, x += 4) {
        sum += (x[0] - first) + (x[1] - first) + (x[2] - first) + (x[3] - first);
    }
    while (left-- > 0) {
        sum += *x++ - first;
    }
    return first + sum / (float)count;
}

static float squared_deviations(const float *x, unsigned count, float centre)
{
    float sum = 0.0f;
    for (; count >= 4; count -= 4, x += 4) {
        const float a = x[0] - centre, b = x[1] - centre, c = x[2] - centre, d = x[3] - centre;
        sum = sum + a * a + b * b + c * c + d * d;
    }
    for (; count > 0; count--, x++) {
        sum += (*x - centre) * (*x - centre);
    }
    return sum;
}

static float shape(const float *x, unsigned count, bool kurtosis)
{
    const float centre = mean(x, count);
    float first = 0.0f, second = 0.0f, third = 0.0f, fourth = 0.0f;
    for (const float *end = x + count; x < end; x++) {
        const float deviation = *x - centre, square = deviation * deviation;
        first += deviation;
        second += square;
        third += square * deviation;
        fourth += square * square;
    }
    /* `first` is what rounding the centre left out, which would skew a quiet signal. */
    const float n = (float)count, variance = second / n, residue = first / n;
    if (variance < STILL) {
        return 0.0f;
    }
    return kurtosis ? (fourth - 4.0f * residue * third) / second / variance - 3.0f
                    : (third - 3.0f * residue * second) / second / sqrtf(variance);
}

static float correlation(const float *x, const float *y, unsigned count)
{
    const float x_mean = mean(x, count), y_mean = mean(y, count), least = STILL * (float)count;
    float xx = 0.0f, yy = 0.0f, xy = 0.0f;
    for (const float *end = x + count; x < end;) {
        const float a = *x++ - x_mean, b = *y++ - y_mean;
        xx += a * a;
        yy += b * b;
        xy += a * b;
    }
    return (xx < least || yy < least) && !isnan(xy) ? 0.0f : xy / (sqrtf(xx) * sqrtf(yy));
}

/* sqrt(-2 ln R). 1 - R^2 is summed as the unit vectors' variance, since R itself would round to 1. */
static float circular_sd(const float *x, const float *y, unsigned count, float *work)
{
    float *unit_x = work, *unit_y = work + count;
    unsigned without_direction = 0;
    for (unsigned i = 0; i < count; i++) {
        const float length = sqrtf(x[i] * x[i] + y[i] * y[i]);
        without_direction += length == 0.0f;
        unit_x[i] = length == 0.0f ? 0.0f : x[i] / length;
        unit_y[i] = length == 0.0f ? 0.0f : y[i] / length;
    }
    const float x_mean = mean(unit_x, count), y_mean = mean(unit_y, count);
    const float squared = x_mean * x_mean + y_mean * y_mean;
    if (squared < 0.5f) {
        return squared > 0.0f ? sqrtf(-logf(squared)) : 37.169222f; /* as for R = 1e-300 */
    }
    const float spread =
        squared_deviations(unit_x, count, x_mean) + squared_deviations(unit_y, count, y_mean);
    return sqrtf(-log1pf(-(spread + (float)without_direction) / (float)count));
}

/* `carried` is the mean and the weight of the hops so far, both NAN before the first. */
static float fading_mean(const float *x, unsigned count, float loss, float *carried)
{
    const float newest = mean(x, count);
    carried[1] -= loss * carried[1];
    if (!isfinite(newest)) {
        return NAN;
    }
    const bool is_first = isnan(carried[1]);
    carried[1] = is_first ? 1.0f : carried[1] + 1.0f;
    carried[0] = is_first ? newest : carried[0] + (newest - carried[0]) / carried[1];
    return carried[0];
}

/* Order */

/* The largest of sign x value, times sign. */
static float extreme(const float *x, unsigned count, float sign)
{
    float best = sign * x[0];
    for (const float *end = x + count; x < end; x++) {
        const float value = sign * *x;
        if (!(value <= best)) {
            if (isnan(value)) {
                return NAN;
            }
            best = value;
        }
    }
    return sign * best;
}

static void shell_sort(float *values, unsigned count)
{
    for (unsigned gap = count; gap > 1;) {
        gap = gap / 3 + 1;
        for (unsigned i = gap; i < count; i++) {
            const float value = values[i];
            unsigned at = i;
            for (; at >= gap && values[at - gap] > value; at -= gap) {
                values[at] = values[at - gap];
            }
            values[at] = value;
        }
    }
}

/* Interpolated as numpy and R do by default. */
static float of_sorted(const float *values, unsigned count, float q)
{
    const float position = q * (float)(count - 1);
    const unsigned rank = (unsigned)position;
    const float above = values[rank + 1 < count ? rank + 1 : rank];
    return values[rank] + (position - (float)rank) * (above - values[rank]);
}

/* Leaves the values sorted in `work`. */
float rtclassify_quantile(const float *values, unsigned count, float q, float *work)
{
    if (!(USES(OP_QUANTILE) || USES(OP_IQR) || USES(OP_RUNNING_MEDIAN)) || isnan(mean(values, count))) {
        return NAN;
    }
    memcpy(work, values, count * sizeof *work);
    shell_sort(work, count);
    return of_sorted(work, count, q);
}

static float interquartile_range(const float *x, unsigned count, float *work)
{
    const float upper = rtclassify_quantile(x, count, 0.75f, work);
    return upper - of_sorted(work, count, 0.25f);
}

/* The last reading, however many samples are NAN. */
static float latest(const float *x, unsigned count)
{
    while (count > 1 && isnan(x[count - 1])) {
        count--;
    }
    return x[count - 1];
}

#define WHEN(name, result)                         \
    if (USES(name) && operation->kind == (name)) { \
        return (result);                           \
    }

float rtclassify_statistic(const rtclassify_operation *operation, float *memory)
{
    const float *x = memory + operation->inputs[0], *y = memory + operation->inputs[1];
    const unsigned count = operation->count;
    float *work = memory + operation->work;

    WHEN(OP_LOG, logf(*x < operation->setting ? operation->setting : *x));
    WHEN(OP_LOG1P, log1pf(*x));
    WHEN(OP_MEAN, mean(x, count));
    WHEN(OP_SD, sqrtf(squared_deviations(x, count, mean(x, count)) / (float)(count - 1)));
    WHEN(OP_SKEWNESS, shape(x, count, false));
    WHEN(OP_KURTOSIS, shape(x, count, true));
    WHEN(OP_CORRELATION, correlation(x, y, count));
    WHEN(OP_CIRCULAR_SD, circular_sd(x, y, count, work));
    WHEN(OP_CHANGE, isnan(mean(x, count)) ? NAN : x[count - 1] - x[0]);
    WHEN(OP_LATEST, latest(x, count));
    WHEN(OP_FADING_MEAN, fading_mean(x, count, operation->setting, work));
    WHEN(OP_MIN, extreme(x, count, -1.0f));
    WHEN(OP_MAX, extreme(x, count, 1.0f));
    WHEN(OP_RANGE, extreme(x, count, 1.0f) - extreme(x, count, -1.0f));
    WHEN(OP_QUANTILE, rtclassify_quantile(x, count, operation->setting, work));
    WHEN(OP_IQR, interquartile_range(x, count, work));
#if RTCLASSIFY_BANDS
    WHEN(OP_POWER, rtclassify_power(operation, memory));
#endif
    return NAN;
}

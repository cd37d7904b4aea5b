/* Probabilities are kept as logs: in 32 bits they would underflow on ordinary data. */

#include "rtclassify_tables.h"

#define LEAST_EXPONENT (-80.0f)

float rtclassify_exp(float x)
{
    return x < LEAST_EXPONENT ? 0.0f : expf(x);
}

float rtclassify_log_add(float a, float b)
{
    const float high = a > b ? a : b, low = a > b ? b : a;
    return low == -INFINITY ? high : high + logf(1.0f + rtclassify_exp(low - high));
}

float rtclassify_normalise(float *logs, unsigned count)
{
    const float top = logs[rtclassify_largest_at(logs, count)];
    float sum = 0.0f;
    if (top == -INFINITY) {
        return top;
    }
    for (unsigned i = 0; i < count; i++) {
        logs[i] -= top;
        sum += rtclassify_exp(logs[i]);
    }
    const float log_sum = logf(sum);
    for (unsigned i = 0; i < count; i++) {
        logs[i] -= log_sum;
    }
    return top + log_sum;
}

float rtclassify_dot(const float *a, const float *b, unsigned count)
{
    float sum = 0.0f;
    for (; count >= 4; count -= 4, a += 4, b += 4) {
        sum = sum + a[0] * b[0] + a[1] * b[1] + a[2] * b[2] + a[3] * b[3];
    }
    while (count-- > 0) {
        sum += *a++ * *b++;
    }
    return sum;
}

unsigned rtclassify_largest_at(const float *values, unsigned count)
{
    unsigned best = 0;
    for (unsigned i = 1; i < count; i++) {
        best = values[i] > values[best] ? i : best;
    }
    return best;
}

void rtclassify_fill(float *values, unsigned count, float value)
{
    while (count-- > 0) {
        *values++ = value;
    }
}

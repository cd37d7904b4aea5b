/* Power in chosen bins of a window's DFT, summed over up to three signals.
 *
 * A window of many hops slides: each hop is a part, transformed once and kept, and the window's DFT is the
 * sum of its parts, each turned to its place. Nothing is ever subtracted from a sum, so nothing drifts. A
 * window of few hops is a single part, which needs no memory.
 *
 * A part is transformed as differences from its middle value, its level, or gravity would drown the rest.
 */

#include "rtclassify_tables.h"

#if RTCLASSIFY_BANDS

typedef rtclassify_phasor phasor;

/* Pairing samples about the middle halves the work. Writes each pair's sum and difference, inmost first, and
 * then zeros up to a multiple of four pairs. Returns their end. */
static const float *fold(const float *x, unsigned count, float *pairs)
{
    const float *early = x + count / 2, *late = early + count % 2, level = *early;
    while (early > x) {
        const float before = *--early, after = *late++;
        *pairs++ = (after - level) + (before - level);
        *pairs++ = after - before;
    }
    const unsigned zeros = 2 * ((4 - count / 2 % 4) % 4);
    rtclassify_fill(pairs, zeros, 0.0f);
    return pairs + zeros;
}

/* With phases counted from the part's middle. `turns` runs on past its `period` far enough for four more
 * pairs, so that only every fourth has to wrap round. */
static phasor transform(const float *pairs, const float *end, uint32_t at, uint32_t stride,
                        const phasor *turns, uint32_t period)
{
    const phasor *turn = turns + at, *const wrap = turns + period;
    float real = 0.0f, imaginary = 0.0f;
    while (pairs != end) {
        real += pairs[0] * turn->real, imaginary += pairs[1] * turn->imaginary, turn += stride;
        real += pairs[2] * turn->real, imaginary += pairs[3] * turn->imaginary, turn += stride;
        real += pairs[4] * turn->real, imaginary += pairs[5] * turn->imaginary, turn += stride;
        real += pairs[6] * turn->real, imaginary += pairs[7] * turn->imaginary, turn += stride;
        pairs += 8;
        while (turn >= wrap) {
            turn -= period;
        }
    }
    return (phasor){real, imaginary};
}

/* Each kept part is its level and then its bins, and the newest comes first. */
static phasor sum_of_parts(const rtclassify_band *band, const float *kept, unsigned index, unsigned count)
{
    const phasor *turns = rtclassify_turns + band->turns;
    const float level = kept[0], steady = rtclassify_parameters[band->steady + index];
    const uint32_t period = 2u * count * band->parts,
                   stride = 2u * count * (band->first_bin + index) % period;
    phasor sum = {0.0f, 0.0f};
    uint32_t at = 0;
    for (unsigned age = 0; age < band->parts; age++, kept += 1 + 2 * band->bins) {
        const float real = kept[1 + 2 * index] + (kept[0] - level) * steady, imaginary = kept[2 + 2 * index];
        sum.real += real * turns[at].real + imaginary * turns[at].imaginary;
        sum.imaginary += imaginary * turns[at].real - real * turns[at].imaginary;
        at = at + stride < period ? at + stride : at + stride - period;
    }
    return sum;
}

float rtclassify_power(const rtclassify_operation *operation, float *memory)
{
    const rtclassify_band *band = &rtclassify_bands[operation->extra];
    const unsigned count = operation->count, part_size = 1u + 2u * band->bins;
    const bool slides = RTCLASSIFY_SLIDES && band->parts > 1;
    float *pairs = memory + operation->work, *kept = memory + band->spectra, power = 0.0f;

    for (unsigned signal = 0; signal < band->signals; signal++) {
        const float *x = memory + operation->inputs[signal], *end = fold(x, count, pairs);
        if (slides) {
            memmove(kept + part_size, kept, (band->parts - 1u) * part_size * sizeof *kept);
            kept[0] = x[count / 2];
        }
        for (unsigned index = 0; index < band->bins; index++) {
            const uint32_t bin = band->first_bin + index;
            phasor sum = transform(pairs, end, bin * (1 + count % 2), 2 * bin, rtclassify_turns + band->turns,
                                   2u * count * band->parts);
            if (slides) {
                kept[1 + 2 * index] = sum.real;
                kept[2 + 2 * index] = sum.imaginary;
                sum = sum_of_parts(band, kept, index, count);
            }
            const float weight = index + 1 < band->bins ? band->weight : band->last_weight;
            power += weight * (sum.real * sum.real + sum.imaginary * sum.imaginary);
        }
        kept += slides ? band->parts * part_size : 0;
    }
    return power;
}

#endif

/* Makes the calls listed in the file `calls`, and writes every decision to the file `decisions`.
 *
 * A call is two 32-bit words, its kind and a number, and then any floats. With SUMMARY_BYTES and
 * SUMMARY_PERIOD_S defined, it also writes the tag's messages to `summaries`, each after its 32-bit time.
 */

#include <stdio.h>
#include <string.h>

#include "rtclassify_model.h"

enum { PUSH, SKIP, FLUSH, COVARIATE, SLEEP, CURRENT };

static rtclassify_classifier classifier;
static rtclassify_decision decision;
static FILE *decisions;

#ifdef __arm__

/* SysTick counts down, and the stack is painted, to find how deep the library goes. */

#define SYSTICK ((volatile uint32_t *)0xE000E010)
#define PAINT 0xC5C5C5C5u
enum { CONTROL, RELOAD, VALUE, TICK_MASK = 0xFFFFFF, PAINTED_WORDS = 256 };

static unsigned long ticks, most_ticks, stack_bytes;

static inline __attribute__((always_inline)) volatile uint32_t *stack_pointer(void)
{
    uint32_t *pointer;
    __asm__ volatile("mov %0, sp" : "=r"(pointer));
    return pointer;
}

static __attribute__((noinline)) bool call(uint32_t kind, uint32_t number, const float *sample)
{
    volatile uint32_t *const top = stack_pointer(), *word;
    for (word = top - PAINTED_WORDS; word < top; word++) {
        *word = PAINT;
    }
    const uint32_t before = SYSTICK[VALUE];
    const bool decided = kind == PUSH   ? rtclassify_push(&classifier, sample, &decision)
                         : kind == SKIP ? rtclassify_skip(&classifier, number, &decision)
                                        : rtclassify_flush(&classifier, &decision);
    const uint32_t took = (before - SYSTICK[VALUE]) & TICK_MASK;
    for (word = top - PAINTED_WORDS; word < top && *word == PAINT; word++) {
    }
    const unsigned long depth = (unsigned long)(top - word) * sizeof *word;
    stack_bytes = depth > stack_bytes ? depth : stack_bytes;
    if (kind == PUSH) {
        ticks += took;
        most_ticks = took > most_ticks ? took : most_ticks;
    }
    return decided;
}

static void start_clock(void)
{
    SYSTICK[RELOAD] = TICK_MASK;
    SYSTICK[CONTROL] = 5; /* on, at the processor's rate */
}

#else

static const unsigned long ticks = 0, most_ticks = 0, stack_bytes = 0;

static bool call(uint32_t kind, uint32_t number, const float *sample)
{
    return kind == PUSH   ? rtclassify_push(&classifier, sample, &decision)
           : kind == SKIP ? rtclassify_skip(&classifier, number, &decision)
                          : rtclassify_flush(&classifier, &decision);
}

static void start_clock(void)
{
}

#endif

#ifdef SUMMARY_BYTES

#include "rtclassify_summary.h"

static rtclassify_summary summary;
static FILE *summaries;
static uint32_t time_s = SUMMARY_START_S;

static void send(const uint8_t *bytes, size_t length, void *context)
{
    const uint32_t words[] = {time_s, (uint32_t)length};
    (void)context;
    fwrite(words, sizeof words, 1, summaries);
    fwrite(bytes, 1, length, summaries);
}

static bool start_summaries(void)
{
    static uint8_t buffer[SUMMARY_BYTES];
    const rtclassify_summary_settings settings = {
        .model = RTCLASSIFY_SUMMARY_MODEL, .period_s = SUMMARY_PERIOD_S, .has_clock = 1, .send = send};
    summaries = fopen("summaries", "wb");
    return summaries && rtclassify_summary_init(&summary, &settings, buffer, sizeof buffer);
}

static void summarise(void)
{
    time_s = SUMMARY_START_S + (uint32_t)((uint64_t)decision.step * summary.settings.model.step_ms / 1000);
    rtclassify_summary_add(&summary, time_s, decision.state, decision.odba, decision.log_density);
}

static bool end_summaries(void)
{
    time_s += SUMMARY_PERIOD_S - time_s % SUMMARY_PERIOD_S;
    rtclassify_summary_tick(&summary, time_s);
    return fclose(summaries) == 0;
}

#else
#define start_summaries() true
#define summarise()
#define end_summaries() true
#endif

static void write_decision(void)
{
    fwrite(&decision, sizeof decision, 1, decisions);
    summarise();
}

/* As a deep sleep would: only the struct's bytes survive. */
static void sleep_deeply(void)
{
    FILE *retained = fopen("retained", "w+b");
    fwrite(&classifier, sizeof classifier, 1, retained);
    memset(&classifier, 0xFF, sizeof classifier);
    rtclassify_reset(&classifier);
    rewind(retained);
    (void)!fread(&classifier, sizeof classifier, 1, retained);
    fclose(retained);
}

int main(void)
{
    FILE *calls = fopen("calls", "rb");
    uint32_t words[2];
    float sample[RTCLASSIFY_CHANNELS];

    decisions = fopen("decisions", "wb");
    if (!calls || !decisions || !start_summaries()) {
        return 1;
    }
    start_clock();
    memset(&classifier, 0xFF, sizeof classifier); /* the reset may rely on nothing */
    rtclassify_reset(&classifier);
    while (fread(words, sizeof words, 1, calls) == 1) {
        const uint32_t kind = words[0], number = words[1];
        for (uint32_t row = 0; kind == PUSH && row < number && fread(sample, sizeof sample, 1, calls) == 1;
             row++) {
            if (call(PUSH, 0, sample)) {
                write_decision();
            }
        }
        while ((kind == SKIP || kind == FLUSH) && call(kind, number, NULL)) {
            write_decision();
        }
        if (kind == SLEEP) {
            sleep_deeply();
        }
        if (kind == CURRENT && rtclassify_current(&classifier, &decision)) {
            fwrite(&decision, sizeof decision, 1, decisions);
        }
#if RTCLASSIFY_EFFECTS
        if (kind == COVARIATE && fread(sample, sizeof *sample, 1, calls) == 1) {
            rtclassify_set_covariate(&classifier, number, sample[0]);
        }
#endif
    }
    printf("%lu %lu %lu %lu\n", (unsigned long)sizeof classifier, stack_bytes, ticks, most_ticks);
    return !end_summaries() || fclose(decisions) != 0 || fclose(calls) != 0;
}

/* Reads settings and then decisions as text, and prints each message in hex. A state of 255 is a tick. */

#include <stdio.h>
#include <stdlib.h>

#include "rtclassify_summary.h"

static void print(const uint8_t *bytes, size_t length, void *context)
{
    (void)context;
    for (size_t i = 0; i < length; i++) {
        printf("%02x", bytes[i]);
    }
    printf("\n");
}

static void print_reports(const char *name)
{
    static const uint8_t states[255] = {2, 0, 1}, probs[255] = {255, 128, 0}, summary[340] = {0x51};
    static uint8_t out[700];
    print(out, rtclassify_summary_report(name, summary, 11, out, sizeof out), NULL);
    print(out, rtclassify_summary_report(name, summary, 340, out, sizeof out), NULL);
    print(out, rtclassify_decisions_report(name, 517, 3, 70000, states, NULL, 3, out, sizeof out), NULL);
    print(out, rtclassify_decisions_report(name, 517, 3, 70000, states, probs, 255, out, sizeof out), NULL);
    print(out, rtclassify_summary_report(name, summary, 11, out, 40), NULL);
}

static double next(void)
{
    char word[40];
    if (scanf("%39s", word) != 1) {
        exit(0);
    }
    return strtod(word, NULL);
}

int main(int count, char **arguments)
{
    static rtclassify_summary summary;
    static rtclassify_summary_settings settings;
    if (count > 1) {
        print_reports(arguments[1]);
        return 0;
    }
    settings.send = print;
    settings.model.check = (uint16_t)next();
    settings.model.states = (uint8_t)next();
    settings.model.step_ms = (uint32_t)next();
    settings.model.misfit_steps = (uint32_t)next();
    settings.model.misfit_threshold = (float)next();
    settings.period_s = (uint32_t)next();
    settings.has_clock = (uint8_t)next();
    settings.boot = (uint8_t)next();
    settings.still_s = (uint32_t)next();
    settings.event_states = (uint16_t)next();
    settings.event_after_s = (uint32_t)next();
    settings.event_gap_s = (uint32_t)next();
    const size_t size = (size_t)next();
    if (!rtclassify_summary_init(&summary, &settings, malloc(size), size)) { /* so that an overrun is caught */
        printf("refused\n");
    }
    summary.battery_mv = (uint16_t)next();
    for (;;) {
        const uint32_t time_s = (uint32_t)next();
        const uint8_t state = (uint8_t)next();
        const float odba = (float)next(), log_density = (float)next();
        if (state == 255) {
            rtclassify_summary_tick(&summary, time_s);
        } else {
            rtclassify_summary_add(&summary, time_s, state, odba, log_density);
        }
    }
}

/* Writes the features of each step of the samples in the file `samples`. The model has no lag. */

#include <stdio.h>

#include "rtclassify_model.h"

int main(void)
{
    static rtclassify_classifier classifier;
    rtclassify_decision decision;
    float sample[RTCLASSIFY_CHANNELS];
    FILE *samples = fopen("samples", "rb"), *features = fopen("features", "wb");

    rtclassify_reset(&classifier);
    while (fread(sample, sizeof sample, 1, samples) == 1) {
        if (rtclassify_push(&classifier, sample, &decision)) {
            fwrite(classifier.memory, sizeof(float), RTCLASSIFY_FEATURES, features);
        }
    }
    return fclose(samples) || fclose(features);
}

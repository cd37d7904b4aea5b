/* The self-test, for a computer or any board that has printf. The page on firmware shows how to build it. */

#include "self_test.h"

#ifndef ARDUINO

#include <stdio.h>

int main(void)
{
    static rtclassify_classifier classifier;
    rtclassify_self_test_result result;
    const bool passed = rtclassify_self_test(&classifier, &result);
    printf("%s: %lu of %lu decisions made, %lu wrong. Probabilities are within %lu millionths.\n",
           passed ? "PASSED" : "FAILED", result.made, result.expected, result.wrong, result.worst_millionths);
    return !passed;
}

#endif

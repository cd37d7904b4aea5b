/* Checks that this board decides as `rtclassify classify` did, on a simulated stream with gaps in it. */

#ifndef RTCLASSIFY_SELF_TEST_H
#define RTCLASSIFY_SELF_TEST_H

#include <rtclassify_model.h>

#ifdef __cplusplus
extern "C" {
#endif

typedef struct {
    unsigned long expected, made, wrong; /* decisions */
    unsigned long worst_millionths;      /* the largest error in a probability */
} rtclassify_self_test_result;

/* Returns whether it passed. Reset the classifier again before real use. */
bool rtclassify_self_test(rtclassify_classifier *classifier, rtclassify_self_test_result *result);

#ifdef __cplusplus
}
#endif

#endif

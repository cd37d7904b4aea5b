// Checks that this board decides as the desk does. It needs no sensor.
// Upload it, and open the Serial Monitor at 115200 baud.

#include <rtclassify_model.h>

#include "self_test.h"

rtclassify_classifier classifier;

void setup() {
  Serial.begin(115200);
}

void loop() {
  rtclassify_self_test_result result;
  const uint32_t startMs = millis();
  const bool passed = rtclassify_self_test(&classifier, &result);
  const uint32_t tookMs = millis() - startMs;

  Serial.print(passed ? F("PASSED: ") : F("FAILED: "));
  Serial.print(result.made);
  Serial.print(F(" of "));
  Serial.print(result.expected);
  Serial.print(F(" decisions made, "));
  Serial.print(result.wrong);
  Serial.print(F(" wrong, in "));
  Serial.print(tookMs);
  Serial.println(F(" ms."));
  delay(3000);
}

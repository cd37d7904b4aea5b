// Classifies the acceleration from an MPU-6050 (as on a GY-521 board), and sends the results over serial.
//
// Connect VCC, GND, SDA and SCL. Mount the board face up, with its x arrow towards the animal's head.
// On the computer:  rtclassify run model.json --serial /dev/ttyACM0

#include <Wire.h>
#include <rtclassify_model.h>
#include <rtclassify_summary.h>

#if RTCLASSIFY_CHANNELS != 3 || !RTCLASSIFY_HAS_ODBA
#error "This model reads more than acceleration. Extend readSensor and COUNTS_PER_UNIT, then delete this line."
#endif

const char TAG_NAME[] = "ewe-1";  // give each tag its own
const uint32_t SUMMARY_S = 0;     // 0 sends every decision; 900 sends a summary every quarter of an hour
const size_t SUMMARY_BYTES = 11;
const uint16_t BOOT = 0;  // in the field, count power-ups in EEPROM and put that number here

const uint8_t SENSOR_ADDRESS = 0x68;
const uint8_t FILTER_REGISTER = 0x1A, LOW_PASS_10_HZ = 0x05;  // keep it below half the rate, against aliasing
const uint8_t RANGE_REGISTER = 0x1C, RANGE_8_G = 0x10;
const uint8_t POWER_REGISTER = 0x6B, AWAKE = 0x01;
const uint8_t ACCELERATION_REGISTER = 0x3B;
const float COUNTS_PER_UNIT[RTCLASSIFY_CHANNELS] = {4096, -4096, 4096};  // the sensor's y points left

const uint32_t PERIOD_US = 1e6f / RTCLASSIFY_RATE_HZ + 0.5f;
const uint32_t SAMPLES_A_STEP = RTCLASSIFY_STEP_S * RTCLASSIFY_RATE_HZ + 0.5f;  // more than a hop, for bursts
const rtclassify_summary_model MODEL = RTCLASSIFY_SUMMARY_MODEL;

rtclassify_classifier classifier;
rtclassify_summary summary;
rtclassify_tag serialLink;
uint8_t summaryBuffer[SUMMARY_BYTES];
uint8_t message[RTCLASSIFY_REPORT_OVERHEAD + sizeof TAG_NAME + SUMMARY_BYTES];
uint32_t lastSampleUs, sampleInStep;
bool sensorReady;

void writeToSerial(void *, const uint8_t *bytes, size_t length) {
  Serial.write(bytes, length);
}

// For LoRaWAN, Sigfox or a satellite, give `bytes` to the radio here, just as they are.
void sendSummary(const uint8_t *bytes, size_t length, void *) {
  const size_t size = rtclassify_summary_report(TAG_NAME, bytes, length, message, sizeof message);
  rtclassify_send_message(&serialLink, message, size);
}

void sendDecision(const rtclassify_decision &decision) {
  if (SUMMARY_S) {
    const uint32_t timeS = (uint64_t)decision.step * MODEL.step_ms / 1000;
    rtclassify_summary_add(&summary, timeS, decision.state, decision.odba, decision.log_density);
  } else {
    const uint8_t sureness = decision.probs[decision.state] * 255 + 0.5f;
    const size_t size = rtclassify_decisions_report(TAG_NAME, MODEL.check, BOOT, decision.step, &decision.state,
                                                    &sureness, 1, message, sizeof message);
    rtclassify_send_message(&serialLink, message, size);
  }
}

bool setRegister(uint8_t address, uint8_t value) {
  Wire.beginTransmission(SENSOR_ADDRESS);
  Wire.write(address);
  Wire.write(value);
  return Wire.endTransmission() == 0;
}

bool startSensor() {
  return setRegister(POWER_REGISTER, AWAKE) && setRegister(FILTER_REGISTER, LOW_PASS_10_HZ) &&
         setRegister(RANGE_REGISTER, RANGE_8_G);
}

bool readSensor(int16_t *counts) {
  Wire.beginTransmission(SENSOR_ADDRESS);
  Wire.write(ACCELERATION_REGISTER);
  if (Wire.endTransmission(false) != 0 || Wire.requestFrom(SENSOR_ADDRESS, (uint8_t)6) != 6) {
    return false;
  }
  for (uint8_t axis = 0; axis < 3; axis++) {
    const uint16_t high = Wire.read();
    counts[axis] = rtclassify_count((int16_t)(high << 8 | Wire.read()));
  }
  return true;
}

void setup() {
  Serial.begin(115200);
  Wire.begin();
#ifdef WIRE_HAS_TIMEOUT
  Wire.setWireTimeout(10000, true);  // or a loose wire could hang the tag
#endif
  serialLink.write = writeToSerial;
  rtclassify_reset(&classifier);
  if (SUMMARY_S) {
    rtclassify_summary_settings settings = {};
    settings.model = MODEL;
    settings.period_s = SUMMARY_S;
    settings.boot = BOOT;
    settings.send = sendSummary;
    while (!rtclassify_summary_init(&summary, &settings, summaryBuffer, SUMMARY_BYTES)) {
      Serial.println(F("A summary cannot have this SUMMARY_S or SUMMARY_BYTES."));
      delay(3000);
    }
  }
  sensorReady = startSensor();
  lastSampleUs = micros();
}

void loop() {
  if (micros() - lastSampleUs < PERIOD_US) {
    return;
  }
  // Samples that fell due while a step was being worked out are taken late, one straight after another.
  lastSampleUs += PERIOD_US;
  const bool isWanted = sampleInStep < RTCLASSIFY_HOP;
  sampleInStep = (sampleInStep + 1) % SAMPLES_A_STEP;
  if (!isWanted) {
    return;
  }

  int16_t counts[RTCLASSIFY_CHANNELS];
  for (int16_t &count : counts) {
    count = RTCLASSIFY_MISSING;
  }
  sensorReady = sensorReady ? readSensor(counts) : startSensor();

  rtclassify_decision decision;
  if (rtclassify_push_counts(&classifier, counts, COUNTS_PER_UNIT, &decision)) {
    sendDecision(decision);
  }
}

// Streams acceleration from an MPU-6050 (as on a GY-521 board) at 25 Hz, one packet a second.
//
// Connect VCC, GND, SDA and SCL. Mount the board face up, with its x arrow towards the animal's head.
// On the computer:  rtclassify run model.json --serial /dev/ttyACM0

#include <Wire.h>
#include <rtclassify.h>

const char TAG_NAME[] = "ewe-1";  // give each tag its own
const uint8_t RATE_HZ = 25;
const uint32_t PERIOD_US = 1000000UL / RATE_HZ;

const uint8_t SENSOR_ADDRESS = 0x68;
const uint8_t FILTER_REGISTER = 0x1A, LOW_PASS_10_HZ = 0x05;  // below half the rate, against aliasing
const uint8_t RANGE_REGISTER = 0x1C, RANGE_8_G = 0x10;
const uint8_t POWER_REGISTER = 0x6B, AWAKE = 0x01;
const uint8_t ACCELERATION_REGISTER = 0x3B;
const float COUNTS_PER_G = 4096;

rtclassify_tag tag;
int16_t rows[RATE_HZ][3];
uint8_t rowCount;
uint32_t lastSampleUs;
bool sensorReady;

void writeToSerial(void *, const uint8_t *bytes, size_t length) {
  Serial.write(bytes, length);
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

bool readSensor(int16_t *row) {
  Wire.beginTransmission(SENSOR_ADDRESS);
  Wire.write(ACCELERATION_REGISTER);
  if (Wire.endTransmission(false) != 0 || Wire.requestFrom(SENSOR_ADDRESS, (uint8_t)6) != 6) {
    return false;
  }
  for (uint8_t axis = 0; axis < 3; axis++) {
    const uint16_t high = Wire.read();
    row[axis] = rtclassify_count((int16_t)(high << 8 | Wire.read()));
  }
  row[1] = -row[1];  // the sensor's y points left, and rtclassify's right
  return true;
}

void setup() {
  Serial.begin(115200);
  Wire.begin();
#ifdef WIRE_HAS_TIMEOUT
  Wire.setWireTimeout(10000, true);  // or a loose wire could hang the tag
#endif
  tag.name = TAG_NAME;
  tag.rate_hz = RATE_HZ;
  tag.channels = RTCLASSIFY_ACCELERATION;
  tag.counts_per_unit = COUNTS_PER_G;
  tag.write = writeToSerial;
  sensorReady = startSensor();
  lastSampleUs = micros();
}

void loop() {
  const uint32_t waitedUs = micros() - lastSampleUs;
  if (waitedUs < PERIOD_US) {
    return;
  }
  lastSampleUs += PERIOD_US;

  // A row that could not be taken in its time is sent as missing, so that the others keep theirs.
  int16_t *row = rows[rowCount];
  row[0] = row[1] = row[2] = RTCLASSIFY_MISSING;
  if (waitedUs < 2 * PERIOD_US) {
    sensorReady = sensorReady ? readSensor(row) : startSensor();
  }

  if (++rowCount == RATE_HZ) {
    rtclassify_send_counts(&tag, rows[0], rowCount, NULL);
    rowCount = 0;
  }
}

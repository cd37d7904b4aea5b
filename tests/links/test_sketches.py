"""What example sketches and vendors' devices print, through a real pseudo-terminal."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from rtclassify.blocks import GYRO, MAGNETOMETER
from rtclassify.wire.messages import decode_message, encode_refusals
from rtclassify.wire.rejected import Rejected
from tests.links.test_serial_link import deliver, plug, watch  # noqa: F401
from tests.wire import helpers
from tests.wire.helpers import blocks_in, columns, decode, reasons_in, resting, times_in

ROWS = resting(40)
G = 9.80665
# Each with its counts per g. <x>, <y> and <z> stand for the values, and <n> for a count of lines.
SKETCHES = {
    "X: <x>  Y: <y>  Z: <z>  m/s^2": G,
    "\t\tX: <x> \tY: <y> \tZ: <z> m/s^2 \n": G,
    "(<x>, <y>, <z>)": G,
    "[<x> <y> <z>]": 1,
    "<x>|<y>|<z>": 1,
    "<x>g, <y>g, <z>g": 1,
    "x = <x> G, y = <y> G, z = <z> G": 1,
    "x <x> y <y> z <z>": 1,
    '{"ax":<x>,"ay":<y>,"az":<z>}': 1,
    '{"ok": true, "gyro": {"x": 1, "y": 2, "z": 3}, "accel": {"x": <x>, "y": <y>, "z": <z>}}': 1,
    "{'acc': [<x>, <y>, <z>], 'temp': 20.5}": 1,
    "a/g:\t<x>\t<y>\t<z>\t-120\t33\t12": 16384,
    "AcX = <x> | AcY = <y> | AcZ = <z> | Tmp = 24.53 | GyX = -12 | GyY = 3 | GyZ = 4": 2048,
    "Scaled. Acc (mg) [ <x>, <y>, <z> ], Gyr (DPS) [ 0.51, -1.20, 0.33 ], Tmp (C) [ 26.10 ]": 1000,
    "Gyro X,Y,Z: 1 2 3  Accel X,Y,Z: <x> <y> <z>": 1,
    "A <x> <y> <z> G 4 5 6": 1,
    "MPU6050 data: <x>, <y>, <z>": 1,
    "Reading: <x>, <y>, <z>": 1,
    "Orientation: 10.0, 20.0, 30.0\nAcceleration (m/s²): <x>, <y>, <z>": G,
    "Acceleration X: <x>, Y: <y>, Z: <z> m/s^2\n"
    "Rotation X: 0.01, Y: -0.02, Z: 0.00 rad/s\nTemperature: 24.5 degC\n": G,
    "Accelerometer:\n X = <x>\n Y = <y>\n Z = <z>\n": 1,
    "\nAccelerometer:\n X1 = <x>\n Y1 = <y>\n Z1 = <z>\n"
    "\nGyroscope:\n X1 = 5.0\n Y1 = 6.0\n Z1 = 7.0\n\nThermometer:\n Degrees C1 = 24.0": 1,
    "Gyro:\n4.0, 5.0, 6.0\nAccel:\n<x>, <y>, <z>": 1,
    "G: 0.51, -1.20, 0.33 deg/s\nA: <x>, <y>, <z> g\nPitch, Roll: 1.0, 2.0\nHeading: 120.10\n": 1,
    "X: 30.0 Y: 4.0 Z: -20.0 uT\nX: <x> Y: <y> Z: <z> m/s^2": G,
    "X-axis: <x> g\nY-axis: <y> g\nZ-axis: <z> g\n--------": 1,
    "Accel X: <x>\nY: <y>\nZ: <z>\nGyro X: 9\nY: 9\nZ: 9": 1,
    " Xraw = 10 Yraw = 20 Zraw = 256\n Xnorm = <x> Ynorm = <y> Znorm = <z>": G,
    "Orient:\tx= 359.9 |\ty= 1.0 |\tz= 2.0\nLinear:\tx= 0.0 |\ty= 0.0 |\tz= 0.1\n"
    "Accl:\tx= <x> |\ty= <y> |\tz= <z>\nGravity:\tx= 0.0 |\ty= 0.0 |\tz= 9.8": G,
    "ax=<x> ay=<y> az=<z> T=24.5": 1,
    "state:resting ax:<x> ay:<y> az:<z>": 1,
    "Sample <n>: <x>, <y>, <z>": 1,
    "[<n>] X: <x> Y: <y> Z: <z>": 1,
    "<n>,<x>,<y>,<z>": 1,
}


def printed(sketch, rows=ROWS, per_g=1, ids=("",)):
    """After the fragment that opening a port leaves. Raw counts have no decimals."""
    text = "9\n"
    for index, row in enumerate((rows * per_g).tolist()):
        values = [f"{value:.0f}" if per_g > 1000 else repr(value) for value in row]
        fields = {**dict(zip("xyz", values, strict=True)), "n": index, "ms": 40 * (index // len(ids))}
        lines = sketch.replace("<id>", ids[index % len(ids)])
        for name, value in fields.items():
            lines = lines.replace(f"<{name}>", str(value))
        text += lines + "\n"
    return text.replace("\n", "\r\n").encode()


@pytest.fixture
def heard(plug, watch):  # noqa: F811
    def hear(data, **settings):
        name = f"usb{len(plugged)}"
        device, ports = plug(name), watch(name, **settings)
        plugged.append(device)
        pieces = [data[start : start + 997] for start in range(0, len(data), 997)]
        return [event for piece in pieces for event in deliver(ports, device, piece)]

    plugged = []
    return hear


@pytest.mark.parametrize("sketch", SKETCHES)
def test_acceleration_is_found_in_any_wording(heard, sketch):
    events = heard(printed(sketch, per_g=SKETCHES[sketch]))
    found = columns(events)
    assert len(found) >= len(ROWS) - 1  # the last may wait for its end
    assert_allclose(found, ROWS[: len(found)], atol=1e-12)
    assert reasons_in(events) == []
    assert {(block.tag, block.t) for block in events} == {("usb0", None)}


@pytest.mark.parametrize("sketch", [sketch for sketch in SKETCHES if "\n" in sketch.strip()])
def test_joining_in_mid_sample_gives_only_true_rows(sketch):
    data = printed(sketch, ROWS[:16], SKETCHES[sketch])
    for start in range(0, len(data) // 16, 7):
        found = columns(decode(data[start:]))
        assert len(found) >= 14
        assert_allclose(found, ROWS[16 - len(found) : 16], atol=1e-12)


def test_other_sensors_come_in_our_units_and_with_their_own_sample(heard):
    sketch = "Gyro: <x>, <y>, <z> rad/s\nAccel: <x>, <y>, <z>\nMag (gauss): <x>, <y>, <z>\nTemp: 24.5 C\n"
    data = printed(sketch)
    events = heard(b"9\r\n" + data[data.index(b"Accel") :])
    assert_array_equal(columns(events)[-30:], ROWS[-30:])
    events = [block for block in blocks_in(events) if "gx" in block.channels]
    assert_allclose(columns(events, GYRO)[-30:], np.degrees(ROWS[-30:]))
    assert_allclose(columns(events, MAGNETOMETER)[-30:], 100 * ROWS[-30:])
    assert set(columns(events, ["temperature"]).flat) == {24.5}


def test_a_lost_heading_does_not_turn_the_gyro_into_acceleration():
    data = printed("Accelerometer:\nX = <x>\nY = <y>\nZ = <z>\nGyroscope:\nX = 50\nY = 60\nZ = 70")
    middle = data.index(b"Gyroscope", len(data) // 2)
    assert_array_equal(columns(decode(data[:middle] + b"\xff" + data[middle + 1 :])), ROWS)


@pytest.mark.parametrize(
    ("sketch", "ids"),
    [
        *(
            (f"{name}:<id> ax:<x> ay:<y> az:<z>", ("11", "12"))
            for name in ("id", "ID", "tag", "node", "device_id", "Animal ID", "sensorId", "collar", "fish_id")
        ),
        ("ax:<x> ay:<y> az:<z> name=<id>", ("bella", "daisy")),
        ("mac=<id> x=<x> y=<y> z=<z>", ("A4:CF:12:00:00:01", "A4:CF:12:00:00:02")),
        ('{"deviceName":"<id>","t":<ms>,"accel":[<x>,<y>,<z>]}', ("ewe 1", "ewe 2")),
        ("Node <id>: <x>, <y>, <z>", ("1", "2")),
        ("Received from <id>: <n>,<x>,<y>,<z>", ("0x1A", "0x1B")),
        ("ID: <id>\nAccel: <x>, <y>, <z>\nGyro: <x>, <y>, <z>", ("7", "8")),
        ("ID: <id>\n<x>,<y>,<z>", ("7", "8")),
        ("<id>,<x>,<y>,<z>", ("cow1", "cow2")),
        ("<id>: X=<x> Y=<y> Z=<z>", ("bella", "daisy")),
        ("t:<ms> id:<id> x:<x> y:<y> z:<z>", tuple("abcdefghij")),
    ],
)
def test_an_id_of_any_usual_name_separates_animals(heard, sketch, ids):
    events = heard(printed(sketch, ids=ids))
    assert {block.tag for block in events} == set(ids)
    own = [block for block in events if block.tag == ids[0]]
    assert_array_equal(columns(own), ROWS[:: len(ids)])
    if "Gyro" in sketch:
        assert_array_equal(columns(own, GYRO), ROWS[::2])
    if "<ms>" in sketch:
        assert_allclose(np.diff(times_in(own)), 0.04)
    else:
        assert own[0].t is None


def test_an_id_in_a_header_separates_animals(heard):
    events = heard(b"\r\nnode_id,ax,ay,az" + printed("<id>,<x>,<y>,<z>", ids=("1", "2"))[1:])
    assert [block.tag for block in events] == ["1", "2"] * 20


def test_a_sample_that_lost_its_id_goes_to_no_animal():
    data = printed("ID: <id>\nX: <x> Y: <y> Z: <z>", ids=("7", "8"))
    middle = data.index(b"ID: 8", len(data) // 2)
    events = decode(data[:middle] + b"\xff" + data[middle + 1 :])
    assert_array_equal(columns([block for block in blocks_in(events) if block.tag == "7"]), ROWS[::2])
    assert {block.tag for block in blocks_in(events)} == {"7", "8"} and len(columns(events)) == 39


def test_a_banner_with_numbers_is_no_animal():
    events = decode(b"\r\nScale: 1,1,1\r\nGain: 2,2,2" + printed("<x>,<y>,<z>")[1:])
    assert {block.tag for block in blocks_in(events)} == {"port"}
    assert_array_equal(columns(events), ROWS)


def test_a_counter_is_seconds_only_at_one_hertz():
    assert_array_equal(times_in(decode(printed("<n>,<x>,<y>,<z>"), rate=1.0)), np.arange(40))


@pytest.mark.parametrize(
    ("sketch", "channels"),
    [
        ("surge <x> sway <y> heave <z>", ("ax", "ay", "az")),
        ("<7;<x>;<y>;<z>;2.5>", ("-", "ax", "ay", "az", "depth")),
        ("<id>,<x>,<y>,<z>", ("tag", "ax", "ay", "az")),
        ("<id> X: <x> Y: <y> Z: <z>", ("tag", "ax", "ay", "az")),
    ],
)
def test_clean_but_unknown_text_shows_the_line_the_port_and_a_flag_that_works(
    heard, tmp_path, sketch, channels
):
    data = printed(sketch, ids=("11", "12"))
    events = heard(data)
    assert events and not blocks_in(events)
    said = str(events[0])
    assert any(line in said for line in data.decode().splitlines()[1:])
    assert f"{tmp_path.name}/usb0" in said and "--channels" in said and "baud" not in said
    assert_array_equal(columns(heard(data, channels=channels)), ROWS)


def test_labels_that_are_no_acceleration_are_pointed_out_and_can_be_named(heard, caplog):
    data = printed("u=<x> v=<y> w=<z>")
    assert heard(data)[0].channels == ("u", "v", "w")
    assert "usb0" in caplog.text and "'u=" in caplog.text and "--channels" in caplog.text
    assert_array_equal(columns(heard(data, channels=("ax", "ay", "az"))), ROWS)
    like_a_gyro = printed("g-x = <x> | g-y = <y> | g-z = <z>")
    assert_array_equal(columns(heard(like_a_gyro, channels=("ax", "ay", "az"))), ROWS[1:])


def test_refused_lines_are_counted_for_their_animal_and_can_be_passed_on(heard):
    good = printed("<x>,<y>,<z>")
    events = heard(good + b"0.1,0.2\r\n" * 3 + b"Booting\r\n" + good[3:])
    (message,) = encode_refusals(event for event in events if isinstance(event, Rejected))
    with pytest.raises(Rejected, match="usb0") as caught:
        decode_message(message)
    assert (caught.value.tag, caught.value.reason, caught.value.rows) == ("usb0", "bad_line", 3)


@pytest.mark.parametrize("header", [False, True])
@pytest.mark.parametrize(
    ("names", "stamp"),
    [
        ("rtcDate,rtcTime,", "2025-03-04T{0}-07:00,{0}.{1}0,"),
        ("rtcTime,", "{0}.{1}0,"),
        ("rtcDate,", "2025-03-04T{0}+00:00,"),
    ],
)
def test_openlog_with_iso_dates_or_none(heard, header, names, stamp):
    text = "Artemis\r\n" + f"{names}aX,aY,aZ,gX,gY,gZ,mX,mY,mZ,imu_degC,output_Hz,\r\n" * header
    for index, (x, y, z) in enumerate((1000 * ROWS).tolist()):
        clock = ["12:59:58", "12:59:59", "01:00:00", "01:00:01"][index // 10]  # a 12-hour dial
        text += stamp.format(clock, index % 10) + f"{x},{y},{z},1.0,2.0,3.0,4.0,5.0,6.0,21.0,10.0,\r\n"
    events = heard(text.encode())
    assert_allclose(columns(events), ROWS)
    if "rtcTime" in names:
        assert_allclose(np.diff(times_in(events)), 0.1, atol=1e-9)
    else:
        assert events[0].t is None


@pytest.mark.parametrize("battery", [b"B,5,80.0,3.75,0.0\r\n", helpers.ximu3_message("B", 5, 80, 3.75, 0)])
def test_ximu3_battery_messages_reach_the_battery_channel(heard, battery):
    events = heard(battery + helpers.ximu3_stream(ROWS))
    assert_array_equal(columns(events, ["battery"])[:2, 0], [3.75, np.nan])


@pytest.mark.parametrize(
    ("counts", "others", "celsius"),
    [
        (-3920, {0x52: -3920, 0x53: -3920}, 25.0),  # a JY61
        (2500, {0x52: 2500, 0x53: 11608}, 25.0),  # with a version number
        (2500, {0x52: 2500, 0x53: 2500, 0x54: 2500}, 25.0),  # an early JY901
    ],
)
def test_witmotion_temperature_on_either_scale(heard, counts, others, celsius):
    frames = [
        helpers.witmotion_frame(kind, 0, 0, 2048, last) for kind, last in {0x51: counts, **others}.items()
    ]
    whole = b"".join(frames) * 10
    events = heard(whole + frames[0] + whole)  # one row has lost its other frames
    assert_allclose(columns(events, ["temperature"]), np.full((20, 1), celsius), atol=0.01)

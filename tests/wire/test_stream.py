"""Every protocol, through detection."""

import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from rtclassify.blocks import ACCELERATION, GYRO, MAGNETOMETER, Block
from rtclassify.wire.frames import MAX_FRAME_BYTES, encode_frame
from rtclassify.wire.messages import encode_block
from rtclassify.wire.stream import PROTOCOLS, StreamDecoder, StreamSettings
from tests.wire import helpers
from tests.wire.helpers import blocks_in, columns, decode, reasons_in, resting, times_in

ROWS = resting(60)


def frame_of(rows, compact=True):
    return encode_frame(encode_block(Block("port", ACCELERATION, rows, rate=25), compact))


STREAMS = {
    "rtclassify": b"".join(frame_of(ROWS[start : start + 10], start % 20) for start in range(0, 60, 10)),
    "witmotion": helpers.witmotion_stream(ROWS),
    "witmotion-61": helpers.witmotion_61_stream(ROWS),
    "ximu3": helpers.ximu3_stream(ROWS),
    "openlog": helpers.openlog_stream(ROWS),
    "text": helpers.lines("{},{},{}", ROWS),
}
NOISE = np.random.default_rng(1).bytes(20_000)


@pytest.mark.parametrize("protocol", PROTOCOLS)
@pytest.mark.parametrize("piece_bytes", [1, 7, 64, None])
def test_detection_loses_nothing_however_the_bytes_arrive(protocol, piece_bytes):
    events = decode(STREAMS[protocol], piece_bytes)
    assert_allclose(columns(events), ROWS, rtol=1e-15)
    assert reasons_in(events) == []


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_joining_at_any_byte_gives_only_true_rows(protocol):
    for start in range(1, 40):
        found = columns(decode(STREAMS[protocol][start:]))
        assert len(found) >= 50
        assert_allclose(found, ROWS[-len(found) :], rtol=1e-15)


@pytest.mark.parametrize("protocol", PROTOCOLS)
@pytest.mark.parametrize("choice", ["auto", "named"])
def test_noise_is_counted_and_the_stream_is_found_again(protocol, choice):
    data = STREAMS[protocol] + NOISE[:300] + b"\n" + STREAMS[protocol]
    events = decode(data, 50, protocol="auto" if choice == "auto" else protocol)
    assert_allclose(columns(events)[-60:], ROWS, rtol=1e-15)
    assert len(columns(events)) >= 119
    assert set(reasons_in(events)) <= {"bad_frame", "bad_line"}
    assert reasons_in(events)


@pytest.mark.parametrize("first", PROTOCOLS)
def test_a_device_swapped_behind_an_adapter_is_followed(first):
    for second in set(PROTOCOLS) - {first}:
        decoder = StreamDecoder(StreamSettings(), "port")
        decoder.feed(STREAMS[first])
        assert decoder.protocol == first
        for _ in range(4):
            decoder.feed(STREAMS[second])
        assert decoder.protocol == second


def test_a_wrong_baud_rate_is_suggested():
    events = decode(NOISE, 100)
    assert set(reasons_in(events)) == {"unknown_protocol"}
    assert not blocks_in(events) and "baud" in str(events[0])


@pytest.mark.parametrize("protocol", ["auto", *PROTOCOLS])
def test_a_stream_without_delimiters_holds_bounded_memory(protocol):
    decoder = StreamDecoder(StreamSettings(protocol=protocol), "port")
    tracemalloc.start()
    for _ in range(15):
        decoder.feed(b"7" * 30_000)
    held = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert held < 3 * MAX_FRAME_BYTES


def test_long_frames_pass_and_overlong_ones_are_counted_once():
    long, overlong = frame_of(resting(2000)), frame_of(resting(8000))
    assert reasons_in(decode(long * 2, 500)) == []
    events = decode(long + overlong + long, 500, protocol="rtclassify")
    assert (len(columns(events)), reasons_in(events)) == (4000, ["bad_frame"])


def test_a_sound_frame_with_a_bad_message_says_what_is_wrong():
    assert reasons_in(decode(encode_frame(b"\x80"))) == ["bad_tag"]


def test_settings_name_a_device_but_never_rename_a_frame():
    block = decode(STREAMS["witmotion"], tag="ewe-3", rate=50)[0]
    assert (block.tag, block.rate, block.t, block.times) == ("ewe-3", 50, None, None)
    assert decode(STREAMS["rtclassify"], tag="ewe-3")[0].tag == "port"


def test_witmotion_worked_example():
    (block,) = decode(bytes.fromhex("55 51 03 00 0B 00 4D 08 DE 09 F0"), protocol="witmotion")
    assert_allclose(
        columns([block], (*ACCELERATION, "temperature")), [[0.00146, 0.00537, 1.0376, 25.26]], atol=1e-5
    )


def test_witmotion_start_bytes_inside_a_frame_are_data():
    rows = np.full((8, 3), 0x5155 / 2048)
    events = decode(helpers.witmotion_stream(rows), 5)
    assert_array_equal(columns(events), rows)
    assert_array_equal(columns(events, GYRO), [[1000, 0, 0]] * 8)


def test_witmotion_61_drops_a_short_frame_and_keeps_its_stamps():
    data = helpers.witmotion_61_stream(ROWS, stamped=True)
    events = decode(data[: 28 * 20 + 5] + data[28 * 20 + 13 :], 33)  # frame 20 is left 20 bytes long
    assert_array_equal(columns(events), np.delete(ROWS, 20, axis=0))
    assert_allclose(times_in(events), 1741521600 + np.delete(np.arange(60), 20) / 20, rtol=0, atol=1e-6)
    assert reasons_in(events) == ["bad_frame"]


def test_ximu3_worked_example():
    data = bytes.fromhex("C9 40 42 0F 00 00 00 00 00" + "00" * 20 + "00 00 80 3F 0A")
    events = decode(data, protocol="ximu3")
    assert (columns(events).tolist(), events[0].t, events[0].dated) == ([[0, 0, 1]], 1.0, False)


def test_ximu3_escapes_ascii_replies_and_the_magnetometer():
    events = decode(
        b'{"ping":{}}\r\nI,1000,1,2,3,0.1,0.2,0.9\r\nM,1500,0.5,0.25,-1\r\nQ,1600,1,0,0,0\r\n'
        + b"".join(helpers.ximu3_message("I", stamp, 0, 0, 0, 0, 0, 1) for stamp in (0x0A0A, 0xDCDB, 0xDDDB))
    )
    assert times_in(events).tolist() == [0.001, 0x0A0A / 1e6, 0xDCDB / 1e6, 0xDDDB / 1e6]
    assert columns(events, (*GYRO, *ACCELERATION))[0].tolist() == [1, 2, 3, 0.1, 0.2, 0.9]
    assert_array_equal(columns(events, MAGNETOMETER)[:3, 1], [np.nan, 0.25, np.nan])


def test_openlog_follows_its_header_and_refuses_shifted_lines():
    events = decode(
        b"Artemis\r\nrtcDate,rtcTime,VIN,aX,aY,aZ,gps_Time,output_Hz,\r\n"
        b"2025/03/04,23:59:59.90,3.9,10.0,20.0,990.0,10:20:26.000,10.0,\r\n"
        b"2025/03/05,00:00:00.00,3.9,10:20:26.100,10.0,\r\n"
        b"2025/03/05,00:00:00.10,3.8,30.0,40.0,980.0,10:20:26.200,10.0,\r\n"
    )
    assert columns(events, ("battery", *ACCELERATION)).tolist() == [
        [3.9, 0.01, 0.02, 0.99],
        [3.8, 0.03, 0.04, 0.98],
    ]
    assert_allclose(np.diff(times_in(events)), [0.2], atol=1e-9)
    assert reasons_in(events) == ["bad_channels"]


@pytest.mark.parametrize(
    ("name", "rows", "gravity"),
    [("witmotion_11byte_example_data.bin", 2017, 1.039), ("witmotion_0x61_28byte_WIT18.bin", 2197, 0.999)],
)
def test_real_witmotion_captures(real_data, name, rows, gravity):
    events = decode((real_data / "wire" / name).read_bytes(), 251)
    assert (len(columns(events)), reasons_in(events)) == (rows, [])
    assert np.median(np.linalg.norm(columns(events), axis=1)) == pytest.approx(gravity, abs=5e-4)
    assert np.isfinite(columns(events, GYRO)).all()
    if "28byte" in name:
        assert np.median(np.diff(times_in(events))) == pytest.approx(0.05, abs=1e-6)


def test_real_openlog_capture(real_data):
    events = decode((real_data / "wire/openlog_boot_excerpt.txt").read_bytes(), 16)
    assert len(columns(events)) == 9
    assert np.median(np.linalg.norm(columns(events), axis=1)) == pytest.approx(1, abs=0.1)
    assert_allclose(np.diff(times_in(events)), 0.1, atol=1e-9)


def test_real_openlog_with_its_imu_off_lists_what_it_has(real_data):
    events = decode((real_data / "loggers/openlog_artemis/dataLog00072.TXT").read_bytes())
    assert not blocks_in(events)
    assert "turn its IMU on" in str(events[0]) and "pressure_hPa" in str(events[0])

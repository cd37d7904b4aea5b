"""Simulated files in each vendor's layout."""

import struct

import numpy as np
import pytest

from rtclassify.errors import InputError
from tests.recordings.helpers import START, assert_movement, movement, spell, table, utc

G = 9.80665
CLOCK = "%H:%M:%S.%f"
ACTIGRAPH = """------------ Data File Created By ActiGraph GT3X+ date format {pattern} at 10 Hz -----------
Serial Number: X1
Start Time 10:00:00
Start Date {date}
Epoch Period (hh:mm:ss) {epoch}
Download Time 11:00:00
Download Date {date}
Current Memory Address: 0
Current Battery Voltage: 4.1     Mode = 12
--------------------------------------------------"""
RAW = ACTIGRAPH.format(pattern="M/d/yyyy", date="3/15/2024", epoch="00:00:00")
AXES = "Accelerometer X,Accelerometer Y,Accelerometer Z"
# A header, a row, and the recorded units in one g.
LAYOUTS = {
    "technosmart": (
        "TagID;Timestamp;accX;accY;accZ;compX;compY;compZ",
        f"a;{{t:%d/%m/%Y {CLOCK}}};{{x}};{{y}};{{z}};1;2;3",
        1,
    ),
    "technosmart bare": ("", f"{{t:%d/%m/%Y\t{CLOCK}}}\t{{x}}\t{{y}}\t{{z}}", 1),
    "wildlife computers": (
        '; SN 1\n; Mk10 HW 10.5\nDate,Depth,"int aX","int aY","int aZ",Events\n'
        "09:59:00 15-Mar-2024,,,,,,Deployed",
        f"{{t:{CLOCK} %d-%b-%Y}},,{{x}},{{y}},{{z}},,Dry",
        G,
    ),
    "little leonardo": (
        "ACCELERATION DATA\n\n 100 msec/point\nRECORD TIME   0h 1m\nSTART DATE    2024/ 3/15\n"
        "START TIME    10: 0: 0\n\nX,Y,Z",
        "{x},{y},{z}",
        1,
    ),
    "actigraph": (f"{RAW}\n{AXES}", "{x},{y},{z}", 1),
    "actigraph bare": (RAW, "{x},{y},{z}", 1),
    "actigraph stamped": (f"{RAW}\nTimestamp,{AXES}", f"{{t:%m/%d/%Y {CLOCK}}},{{x}},{{y}},{{z}}", 1),
    "axivity": ("", "{unix:.4f},{x},{y},{z}", 1),
    "axivity ax6": ("", f"{{t:%F {CLOCK}}},{{x}},{{y}},{{z}},5,-7,30", 1),
    "daily diary": (
        "Date\tTime hh:mm:ss.ddd\tAcc_x\tAcc_y\tAcc_z",
        f"{{t:%d/%m/%Y\t{CLOCK}}}\t{{x}}\t{{y}}\t{{z}}",
        1,
    ),
    "openlog": (
        "rtcDate,rtcTime,aX,aY,aZ,output_Hz,",
        f"{{t:%m/%d/%Y,{CLOCK}}},{{x}},{{y}},{{z}},10.0,",
        1000,
    ),
}


@pytest.mark.parametrize("vendor", LAYOUTS)
def test_layout(read, vendor):
    header, row, per_g = LAYOUTS[vendor]
    assert_movement(read(table(header, row, per_g=per_g)))


def test_cats_has_a_depth_that_is_a_temperature(read):
    axes = ",".join(f"Accelerometer {axis} [m/s²]" for axis in "XYZ")
    header = f"Date (UTC),Time (UTC),{axes},Depth (100bar) 2 [°C],Depth (100bar) 1 [m]"
    text = table(header, f"{{t:%d.%m.%Y,{CLOCK}}},{{x}},{{y}},{{z}},18.5,3.25", per_g=G)
    whole = read(text.encode("latin-1"), timezone="Europe/Oslo")
    assert_movement(whole)
    assert set(whole.channel("depth")) == {3.25}


@pytest.mark.parametrize(
    ("model", "gain", "per_g"),
    [
        ("X16-1D", "low", 2048),
        ("x2-2", "high", 13108),
        ("x2-2", "low", 6554),
        ("X6-1A", "low", 340),
        ("X6-1A", "high", 1024),
    ],
)
def test_gulf_coast_counts_depend_on_model_and_gain(read, model, gain, per_g):
    header = (
        f";Title, http://www.gcdataconcepts.com, {model}\n;Start_time, 2024-03-15, 10:00:00.000\n"
        f";Gain, {gain}\n;SampleRate, 10,Hz\n;Headers, time,Ax,Ay,Az"
    )
    assert_movement(read(table(header, "{s:.3f},{x},{y},{z}", per_g=per_g) + ";shutdown: switched off\n"))


def test_a_start_in_the_header_survives_quoting_and_is_not_invented(read):
    header = '";Start_time"," 2024-03-15"," 10:00:00.000"\ntime,Ax,Ay,Az'
    assert_movement(read(table(header, "{s:.3f},{x},{y},{z}")))
    assert "midnight" in read(table(header.replace("10:00:00.000", ""), "{s:.3f},{x},{y},{z}")).warnings


def test_ximu3_has_its_gyro_first(read):
    names = [
        f"{sensor} {axis} ({unit})"
        for sensor, unit in (("Gyroscope", "deg/s"), ("Accelerometer", "g"))
        for axis in "XYZ"
    ]
    whole = read(table(",".join(["Timestamp (us)", *names]), "{i}00000,7,8,9,{x},{y},{z}"))
    assert_movement(whole, start=0)
    assert whole.samples[0, 3:].tolist() == [7, 8, 9]


def test_a_metawear_gyro_file_is_not_acceleration(read):
    text = table("epoch (ms),x-axis (deg/s),y-axis (deg/s),z-axis (deg/s)", "171049680{i:02}00,{x},{y},{z}")
    with pytest.raises(InputError, match="no three columns of acceleration"):
        read(text)
    assert_movement(read(text.replace("deg/s", "g")))


def test_phyphox_without_gravity_is_pointed_out(read):
    header = ",".join(["Time (s)", *(f"Linear Acceleration {axis} (m/s^2)" for axis in "xyz")])
    whole = read(table(header, "{s:.1f},{x},{y},{z}"))
    np.testing.assert_allclose(whole.samples, movement(50) / G)
    assert "gravity has been removed" in whole.warnings


def test_openlog_rows_without_the_imu_are_not_shifted(read):
    header = "rtcDate,rtcTime,aX,aY,aZ,pressure,degC,humidity,output_Hz,"
    text = table(header, f"{{t:%m/%d/%Y,{CLOCK}}},{{x}},{{y}},{{z}},990,21,40,10,", per_g=1000)
    whole = read(text + "03/15/2024,10:00:05.00,990,21,40,10,\n")
    assert_movement(whole)
    assert whole.notes.bad_rows == 1


def test_actigraph_states_its_date_order_and_may_hold_epoch_counts(read):
    header = ACTIGRAPH.format(pattern="dd/MM/yyyy", date="01/02/2024", epoch="00:00:15")
    whole = read(table(header, "{i},5,6,0"))
    assert (whole.blocks[0].channels, whole.rate, whole.times[0]) == (
        ("activity",),
        1 / 15,
        utc("2024-02-01 10:00"),
    )
    assert whole.samples[:, 0].tolist() == list(range(50))


def test_ornitela_bursts_use_the_finer_stamp(read):
    times = np.concatenate([START + 60 * burst + 0.25 + np.arange(40) / 20 for burst in range(3)])
    header = "device_id,UTC_datetime,UTC_date,UTC_time,datatype,Latitude,acc_x,acc_y,acc_z,UTC_timestamp,"
    row = f"17,{{t:%F %T,%F,%T}},SEN_ACC_20Hz,,{{x}},{{y}},{{z}},{{t:%F {CLOCK}}},"
    fix = "17,2024-03-15 10:05:00,2024-03-15,10:05:00,GPS,44.8,,,,,\n"
    whole = read(table(header, row, per_g=1000, times=times) + fix)
    assert (whole.rate, whole.blocks[0].tag) == (20, "17")
    np.testing.assert_allclose(whole.times, times, rtol=0, atol=1e-5)


def test_movebank_bursts_follow_their_axes(read):
    names = "eobs:acceleration-axes,eobs:acceleration-sampling-frequency-per-axis,eobs:accelerations-raw"
    rows = [
        f"timestamp,{names},individual-local-identifier",
        f"{spell(START)},XYZ,10,{' '.join(['2048 2304 2560'] * 4)},stork",
        f"{spell(START + 30)},,,,stork",
        f"{spell(START + 60)},ZX,10,{' '.join(['1536 2176'] * 4)},stork",
        f"{spell(START + 90)},XYZ,10,2048 2048 2560 2048,stork",
    ]
    whole = read("\n".join(rows))
    np.testing.assert_array_equal(whole.samples, [[0, 0.5, 1]] * 4 + [[0.25, np.nan, -1]] * 4)
    np.testing.assert_allclose(whole.times - START, [0, 0.1, 0.2, 0.3, 60, 60.1, 60.2, 60.3], atol=1e-5)
    assert list(whole.notes.first_bad_rows) == [5]


def test_awd(read):
    whole = read(
        "Ann\r\n15-Mar-2024\r\n10:00\r\n 2 \r\n40\r\nV1\r\nF\r\n0\r\n12 , 3.5\r\n7 M\r\n", "wrist.AWD"
    )
    assert whole.samples[:, 0].tolist() == [0, 12, 7]
    assert (whole.times - START).tolist() == [0, 30, 60]


@pytest.mark.parametrize(("code", "epoch_s"), [("81", 2), ("C1", 5), ("c2", 10)])
def test_awd_with_short_epochs(read, code, epoch_s):
    whole = read(f"Ann\n15-Mar-2024\n10:00\n{code}\n40\nV1\nF\n0\n12\n", "wrist.AWD")
    assert (whole.times - START).tolist() == [0, epoch_s]


def cwa_block(second, layout, count, data, offset=0, scale=0, rate_code=10, fraction=None):
    block = bytearray(512)
    stamp = 24 << 26 | 3 << 22 | 15 << 17 | 10 << 12 | second
    struct.pack_into("<2sHH", block, 0, b"AX", 508, 0 if fraction is None else 0x8000 | fraction)
    struct.pack_into("<IH", block, 14, stamp, scale << 13)
    struct.pack_into("<BBhH480s", block, 24, rate_code, layout, offset, count, data)  # 10 is 100 Hz
    struct.pack_into("<H", block, 510, -sum(struct.unpack("<256H", block)) % 65_536)
    return bytes(block)


CWA_HEADER = b"MD\xfc\x03".ljust(1024, b"\0")


def test_cwa_packed_with_a_damaged_block(read):
    sample = struct.pack("<I", 1 << 30 | 128 << 20 | (1024 - 32) << 10 | 16)
    blocks = [cwa_block(second, 0x30, 100, sample * 100) for second in range(4)]
    blocks[2] = blocks[2][:99] + b"\xaa" + blocks[2][100:]
    whole = read(CWA_HEADER + b"".join(blocks), "wrist.cwa")
    np.testing.assert_array_equal(whole.samples, [[0.125, -0.25, 1]] * 300)
    np.testing.assert_allclose(whole.times - START, np.r_[0:200, 300:400] / 100, atol=1e-5)
    assert "1 of its" in whole.warnings


def test_cwa_with_six_axes_has_its_gyro_first(read):
    block = cwa_block(1, 0x62, 40, struct.pack("<6h", 16_384, 0, 0, 0, -1024, 4096) * 40, offset=10, scale=4)
    whole = read(CWA_HEADER + block, "wrist.cwa")
    assert whole.samples[0].tolist() == [0, -0.25, 1, 1000, 0, 0]
    assert whole.times[0] - START == pytest.approx(0.9, abs=1e-5)


def test_cwa_at_12_5_hz_counts_its_fraction_at_12(read):
    blocks = []
    for number in range(6):
        sample = 130 + number  # where the logger read its clock, counted from the block's start
        second, fraction = divmod(round((120 * number + sample) / 12.5 * 32_768), 32_768)
        offset = sample - (2 * fraction * 12 >> 16)
        blocks.append(cwa_block(second, 0x30, 120, b"", offset, rate_code=7, fraction=fraction))
    whole = read(CWA_HEADER + b"".join(blocks), "wrist.cwa")
    np.testing.assert_allclose(whole.times - START, np.arange(720) / 12.5, atol=1e-4)

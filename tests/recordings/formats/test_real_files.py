"""Public recordings: their rows, and the time and acceleration of their first sample."""

import numpy as np
import pytest

from rtclassify.errors import InputError
from rtclassify.recordings.labels.label_table import read_label_table
from tests.recordings.helpers import read_path, utc

FIRST_SAMPLES = [
    ("loggers/technosmart/BRGU*", 50, "2018-07-02 13:20:26", (-0.0625, 0.2344, 0.9688)),
    ("loggers/technosmart/AXY02*", 1523, "2018-06-25 09:29:00", (0, -0.19, 0.94)),
    ("loggers/cats", 50, "2016-07-27 16:29:38", (-0.2468, 0.4185, -0.8757)),
    ("swordfish", 19_202, "2022-08-13 06:36:59.96", (-0.2345, 0.9840, -0.3467)),
    ("loggers/ornitela/*Hercule*", 2999, "2018-06-29 09:13:44", (0.031, -0.012, 1.032)),
    ("loggers/movebank_eobs", 399 * 40, "2023-03-01 00:00:07", (-0.0039, -0.2031, -0.9609)),
    ("loggers/gcdc", 1375, "2018-02-09 08:21:43.167", (-0.0015, -0.0145, -0.9934)),
    ("loggers/little_leonardo", 50, "2020-07-01 13:44:35", (-0.09, 0, 1.05)),
    ("loggers/actigraph/hip*", 2989, "2021-04-06 15:43:00", (0.262, -0.688, 0.063)),
    ("loggers/axivity/*.csv", 210, 1551178506.0, (0.328125, 0.984375, 0.203125)),
    ("loggers/axivity/*.cwa", 17_400, 1551178506.0, (0.328125, 0.984375, 0.203125)),
    ("loggers/geneactiv/*.bin", 5031, "2013-05-30 09:12:54.5", (0.7405, 0.0141, -0.6439)),
    ("loggers/dtag/*.nc", 10_756, "2018-06-24 11:14:24", (-0.0740, 0.1894, 0.8711)),
    ("loggers/ximu3", 362, 19.150794, (0.000251, 0.002156, 0.996598)),
    ("loggers/metawear", 206, "2019-01-11 15:10:08.431", (0.010, 0.964, -0.087)),
    ("loggers/phyphox", 2999, 0.007, (-0.0031, -0.0030, 0.0009)),
    ("actigraphy/example_01.AWD", 18_401, "1918-01-23 13:58", (0,)),
    ("vulture", 641_850, "2018-06-26 08:18:28", (-0.062, -0.062, 1)),
    ("blue-whale", 72_001, "2018-09-06 04:00", (0.2255, -0.0024, -0.9719)),
]


@pytest.mark.parametrize(
    ("name", "rows", "time", "first"), FIRST_SAMPLES, ids=[row[0] for row in FIRST_SAMPLES]
)
def test_rows_and_first_sample(real_data, name, rows, time, first):
    whole = read_path(real_data / name)
    assert (len(whole.samples), whole.notes.bad_rows) == (rows, 0)
    assert whole.times[0] == pytest.approx(utc(time) if isinstance(time, str) else time, rel=0, abs=0.005)
    assert whole.samples[0, :3] == pytest.approx(first, abs=1e-4)


@pytest.mark.parametrize(
    ("name", "message"),
    [("loggers/openlog_artemis", "rtcDate, rtcTime"), ("loggers/ornitela/*Kiricou*", "no rows")],
)
def test_files_without_acceleration(real_data, name, message):
    with pytest.raises(InputError, match=message):
        read_path(real_data / name)


def test_cwa_agrees_with_the_vendors_export(real_data):
    binary, export = (read_path(real_data / "loggers/axivity" / name) for name in ("*.cwa", "*.csv"))
    rows = np.delete(np.arange(211), 22)  # the export's stamps show that it lacks this row
    np.testing.assert_allclose(binary.samples[rows], export.samples, atol=1e-6)
    np.testing.assert_allclose(binary.times[rows], export.times, rtol=0, atol=0.01)


def test_the_humpbacks_depth_and_magnetometer(real_data):
    whole = read_path(real_data / "loggers/dtag/testset7.nc")
    assert (whole.rate, whole.warnings) == (1, "")
    assert (whole.channel("depth")[0], whole.channel("mx")[0]) == pytest.approx((0.239, -12.968), abs=1e-3)


def test_seals(real_data):
    files = [read_path(path, rate=25, label="type") for path in real_data.glob("seals/*/*")]
    assert len(files) == 38
    for whole in files:
        np.testing.assert_allclose(np.diff(whole.times), 0.04, atol=1e-5)
        assert whole.blocks[0].channels == ("ax", "ay", "az", "depth")
        assert not whole.warnings
    assert "--rate" in read_path(real_data / "seals/abbey/15-12-14.csv.gz").warnings


def test_sheep_rows_are_spread_within_their_seconds(real_data):
    whole = read_path(real_data / "sheep/hv1.csv.gz", label="Behaviours")
    assert (len(whole.samples), whole.text("label")[0]) == (5004, "Vigilance")
    np.testing.assert_allclose(np.diff(whole.times), 1 / 40, rtol=0.1)


def test_albatross_features(real_data):
    whole = read_path(real_data / "albatross", features=("hf", "p5", "sh"))
    assert (len(whole.samples), len({block.tag for block in whole.blocks})) == (17_787, 2)


def test_the_diary_labels_the_wrist(real_data):
    (block,) = read_path(real_data / "actigraphy/example_01.AWD").blocks
    labels = read_label_table(real_data / "actigraphy/example_01_diary.csv").labels_for(block)
    nights = np.flatnonzero((labels[1:] == "NIGHT") & (labels[:-1] != "NIGHT")) + 1
    assert (len(nights), block.row_times()[nights[0]]) == (
        10,
        pytest.approx(utc("1918-01-24 23:00"), rel=0, abs=1e-3),
    )

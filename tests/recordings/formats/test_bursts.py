"""A burst or a segment in each row."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtclassify.errors import InputError
from tests.recordings.helpers import START, calm, csv_of, movement, spell

SEGMENTS = movement(120).reshape(6, 20, 3)
INTERLEAVED = SEGMENTS.reshape(6, -1)
BY_AXIS = SEGMENTS.transpose(0, 2, 1).reshape(6, -1)
STARTS = START + 30 * np.arange(6)
LABELS = ["rest", "walk"] * 3


def assert_segments(whole, starts=STARTS):
    np.testing.assert_allclose(whole.samples[:, :3], movement(120), atol=1e-9)
    np.testing.assert_allclose(whole.times, (starts[:, None] + np.arange(20) / 10).ravel(), rtol=0, atol=1e-5)


def labelled(text):
    *header, a, b, c, d, e, f = text.splitlines()
    rows = [f"{row},{label}" for row, label in zip([a, b, c, d, e, f], LABELS, strict=True)]
    return "\n".join([*(f"{line},label" for line in header), *rows])


@pytest.mark.parametrize(
    ("names", "values"),
    [
        (None, INTERLEAVED),
        (None, BY_AXIS),
        ([f"V{i + 1}" for i in range(60)], BY_AXIS),
        ([str(i) for i in range(60)], INTERLEAVED),
        ([f"{axis}{i + 1}" for i in range(20) for axis in "xyz"], INTERLEAVED),
        ([f"acc_{axis}_{i}" for axis in "xyz" for i in range(20)], BY_AXIS),
    ],
)
def test_a_segment_and_a_label_a_row(read, names, values):
    text = labelled(csv_of(names, values))
    with pytest.raises(InputError, match=r"20 samples a row.*--rate HZ"):
        read(text)
    whole = read(text, rate=10)
    assert_segments(whole, 60.0 * np.arange(6))
    assert whole.text("label") == np.repeat(LABELS, 20).tolist()


@pytest.mark.parametrize("values", [INTERLEAVED, BY_AXIS])
def test_segments_keep_their_times_and_leave_a_code_after_them(read, values):
    assert_segments(read(csv_of(None, STARTS, values, [3, 4, 5, 3, 4, 5]), rate=10))


def test_a_wide_table_of_other_things_is_no_segment(read):
    others = np.random.default_rng(0).normal(size=(50, 15)) * np.geomspace(1, 1000, 15)
    whole = read(csv_of(None, START + np.arange(50) / 10, calm(50), others.round(2)))
    np.testing.assert_array_equal(whole.samples, calm(50))


def test_wildfi_lists_each_sensor_in_a_cell(read):
    rows = [
        f"AB1,{start:.0f},{spell(start, '%d.%m.%y %T')},{' '.join(map(str, row))},"
        f"{'7 8 9 ' * 20},0.000122,10,XYZ"
        for start, row in zip(STARTS, INTERLEAVED, strict=True)
    ]
    names = "tagId,utcTimestamp,utcDate,accInGBurst,gyroInDPSBurst,accConvFact,imuFreqHz,axes"
    whole = read("\n".join([names, *rows]))
    assert_segments(whole)
    assert (whole.blocks[0].tag, set(whole.channel("gy"))) == ("AB1", {8})


def test_a_list_for_each_axis_takes_its_rate_from_the_user(read):
    rows = [
        ",".join([spell(start), *(f'"{axis}"' for axis in segment.T.tolist())])
        for start, segment in zip(STARTS, SEGMENTS, strict=True)
    ]
    assert_segments(read("\n".join(["time,x,y,z", *rows]), rate=10))


@pytest.mark.parametrize("per_row", [1, 20])
def test_the_eobs_decoders_rows_are_counts_from_2048(read, per_row):
    counts = np.round(calm(120) * 500 + 2040).astype(int).reshape(-1, 3 * per_row)
    rows = [
        f"ACC,4321,{spell(START + i * per_row / 10, '%d.%m.%Y,Fr,%T.%f')},{','.join(map(str, row))}"
        for i, row in enumerate(counts)
    ]
    fix = "\nGPS,4321,15.03.2024,Fr,10:00:00,9.1,47.2,400\n"
    whole = read(fix + fix.join(rows), "logger.txt", rate=10)
    assert (whole.blocks[0].tag, whole.times[0], whole.notes.bad_rows) == ("logger", START, 0)
    both = read("\n".join([*rows, *(row.replace("4321", "77", 1) for row in rows)]), rate=10)
    assert {block.tag for block in both.blocks} == {"4321", "77"}
    np.testing.assert_allclose(whole.samples, (counts.reshape(-1, 3) - 2048) / 512)
    np.testing.assert_allclose(read("\n".join(rows), rate=10, units="500@2040").samples, calm(120), atol=2e-3)


@given(st.lists(st.tuples(st.integers(0, 2500), st.integers(0, 500), st.sampled_from("0,\n-x ")), max_size=4))
def test_damaged_segments_never_end_in_another_error(read, edits):
    text = labelled(csv_of(None, INTERLEAVED))
    for place, length, replacement in edits:
        text = text[:place] + replacement + text[place + length :]
    try:
        assert np.isfinite(read(text, rate=10).times).all()
    except InputError as error:
        assert "seal.csv" in str(error)

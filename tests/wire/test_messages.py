import json
import struct
import tracemalloc

import msgpack
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_array_equal

from rtclassify.blocks import ACCELERATION, Block, CovariateReading
from rtclassify.wire.messages import MAX_MESSAGE_BYTES, decode_message, encode_block, encode_covariate
from rtclassify.wire.rejected import Rejected

PLAIN = {
    "tag": "seal-7",
    "t": 1766275200.0,
    "rate": 25,
    "channels": [*ACCELERATION],
    "samples": [[0.5, 0.0, 1.0]],
}
COMPACT = {
    "v": 1,
    "tag": "a",
    "boot": 1,
    "seq": 2,
    "t": None,
    "rate": 25,
    "mask": 7,
    "coding": 2,
    "data": bytes(6),
}


def plain(**changes):
    return msgpack.packb(PLAIN | changes)


def compact(**changes):
    return msgpack.packb([*(COMPACT | changes).values()])


def test_the_five_line_message():
    block = decode_message(plain(unknown={"ignored": [1, 2]}))
    assert (block.tag, block.t, block.rate, block.channels) == ("seal-7", 1766275200.0, 25.0, ACCELERATION)
    assert block.samples.tolist() == [[0.5, 0.0, 1.0]]
    assert (block.boot, block.seq, block.times, block.dated) == (None, None, None, True)


def test_other_languages_numbers_are_understood():
    block = decode_message(plain(tag=17, boot=3.0, seq=50.0, t=None, samples=[[0, None, 1.5]]))
    assert (block.tag, block.boot, block.seq, block.t) == ("17", 3, 50, None)
    assert_array_equal(block.samples, [[0, np.nan, 1.5]])


@pytest.mark.parametrize("as_compact", [False, True])
@given(data=st.data(), rows=st.integers(1, 40), width=st.integers(1, 18), timed=st.booleans())
def test_blocks_survive_exactly(as_compact, data, rows, width, timed):
    samples = data.draw(arrays(np.float64, (rows, width)))
    times = data.draw(arrays(np.float64, rows, elements=st.floats(-1e10, 1e10))) if timed else None
    text = {"tide": np.array(["ébb", ""] * rows, dtype=object)[:rows]}
    channels = ("az", "ax", *map(str, range(width)))[:width]
    sent = Block("ø 1", channels, samples, 0.1, 98.86, times, False, 2**40, 7, text)
    block = decode_message(encode_block(sent, as_compact))
    assert_array_equal(block.samples, samples)
    assert_array_equal(block.row_times(), sent.row_times())
    assert (block.tag, block.channels, block.rate) == ("ø 1", channels, 98.86)
    assert (block.dated, block.boot, block.seq) == (False, 2**40, 7)
    assert block.text["tide"].tolist() == text["tide"].tolist()
    assert block.samples.dtype == np.float64
    assert block.samples.flags.c_contiguous and block.samples.flags.writeable and block.samples.flags.aligned


@given(
    rows=st.lists(
        st.lists(st.floats(width=32) | st.integers(-(2**62), 2**62) | st.none(), min_size=2, max_size=2),
        min_size=1,
    ),
    single=st.booleans(),
)
def test_any_mix_of_number_types_reads_as_msgpack_reads_it(rows, single):
    data = msgpack.packb({"tag": "a", "channels": ["a", "b"], "samples": rows}, use_single_float=single)
    assert_array_equal(decode_message(data).samples, np.array(msgpack.unpackb(data)["samples"], dtype=float))


def test_an_integer_as_wide_as_a_float_is_not_read_as_one():
    samples = [[0.5, 0.5, 0.5], [0.5, 2**40, 0.5]]
    assert decode_message(plain(samples=samples)).samples.tolist() == samples


@pytest.mark.parametrize("as_compact", [False, True])
def test_numpy_float32_and_int64_are_packed(as_compact):
    samples = np.ones((2, 3), np.float32)
    sent = Block("a", ACCELERATION, samples, np.float32(2), np.int64(25), boot=np.int64(1), seq=np.int64(5))
    block = decode_message(encode_block(sent, as_compact))
    assert (block.t, block.rate, block.boot, block.seq, block.samples.sum()) == (2, 25, 1, 5, 6)


@pytest.mark.parametrize("value", [np.float32(7.5), "ebb", "12"])
def test_covariates_survive(value):
    reading = CovariateReading("tide", np.int64(1766275200), value)
    assert decode_message(encode_covariate(reading)) == reading


def test_counts_are_scaled_and_the_lowest_is_missing():
    data = struct.pack("<8h", 1024, -2048, 2048, 150, 0, 0, -32767, -32768)
    block = decode_message(compact(mask=0b1000000111, coding=[2048, 2048, 2048, 100], data=data))
    assert block.channels == (*ACCELERATION, "depth")
    assert_array_equal(block.samples, [[0.5, -1, 1, 1.5], [0, 0, -32767 / 2048, np.nan]])


def test_features_computed_on_the_tag():
    block = decode_message(compact(mask=["log_odba"], coding="f4", data=struct.pack("<f", -2.5), rate=0.1))
    assert (block.channels, block.samples.tolist(), block.rate) == (("log_odba",), [[-2.5]], 0.1)


BAD_MESSAGES = [
    (b"", "malformed", "msgpack"),
    (plain()[:-3], "malformed", "truncated"),
    (plain() + b"\x01", "malformed", "trailing"),
    (json.dumps(PLAIN).encode(), "malformed", "JSON"),
    (b"\x81\xa3tag\xa1\xff", "malformed", "(?i)utf-8"),
    (b"\x81\xa1x" + b"\x91" * 100_000, "malformed", "recursion"),
    (plain(rate="fast"), "malformed", "rate"),
    (plain(seq=-1), "malformed", "seq"),
    (plain(channels=[]), "malformed", "channels"),
    (plain(type="covariate"), "malformed", "'name'"),
    (bytes(MAX_MESSAGE_BYTES + 1), "too_large", "fewer rows"),
    (plain(v=2), "unsupported", "Upgrade"),
    (plain(type="photo"), "unsupported", "photo"),
    (compact(v=2), "unsupported", "Upgrade"),
    (plain(tag=None), "bad_tag", "'tag'"),
    (plain(tag="x" * 65), "bad_tag", "64"),
    (compact(tag="a\nb"), "bad_tag", "printable"),
    (plain(t=1766275200000), "bad_time", "Milliseconds"),
    (plain(t=float("nan")), "bad_time", "nan"),
    (compact(rate=0), "bad_time", "'rate'"),
    (plain(times=[1.0, 2.0]), "bad_time", "2 values for 1 rows"),
    (plain(times=[float("inf")]), "bad_time", "finite"),
    (compact(extras={"times": b"abc"}), "bad_time", "float64"),
    (plain(channels=["ax", "ax", "az"]), "bad_channels", "twice"),
    (compact(mask=1 << 13), "bad_channels", "mask"),
    (plain(samples=[]), "bad_samples", "empty"),
    (plain(samples=[0.0, 0.0, 1.0]), "bad_samples", "rows of numbers"),
    (plain(samples=[[0.0, 1.0], [0.0, 0.0, 1.0, 1.0]]), "bad_samples", "3 'channels'"),
    (plain(samples=[[0.0, "0", 1.0]]), "bad_samples", "str"),
    (plain(text={"tide": []}), "bad_samples", "tide"),
    (plain(type="covariate", name="wind", value=float("nan")), "bad_samples", "finite"),
    (compact(data=bytes(7)), "bad_samples", "whole rows"),
    (compact(coding=[1, 2]), "bad_samples", "2 scales"),
]


@pytest.mark.parametrize(("data", "reason", "hint"), BAD_MESSAGES, ids=[case[2] for case in BAD_MESSAGES])
def test_every_fault_is_one_kind_of_error_and_leaves_no_trace(data, reason, hint):
    with pytest.raises(Rejected, match=hint) as caught:
        decode_message(data)
    assert caught.value.reason == reason
    assert decode_message(plain()).tag == "seal-7"


@pytest.mark.parametrize("key", ["samples", "times", "channels", "text", "unknown"])
@pytest.mark.parametrize(
    "claim", [b"\xdd\x0f\xff\xff\xff", b"\xdd\x00\x01\x00\x00" * 500 + bytes(70_000)], ids=len
)
def test_claimed_lengths_allocate_nothing_much(key, claim):
    data = b"\x82\xa3tag\xa1a" + msgpack.packb(key) + claim
    tracemalloc.start()
    try:
        with pytest.raises(Rejected):
            decode_message(data)
        assert tracemalloc.get_traced_memory()[1] < 2_000_000
    finally:
        tracemalloc.stop()


def test_a_sender_cannot_write_in_the_log():
    with pytest.raises(Rejected) as caught:
        decode_message(plain(channels=["\x1b[2J\nforged", "b"]))
    assert "forged" in str(caught.value) and str(caught.value).isprintable()

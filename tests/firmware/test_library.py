import math
import random

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from rtclassify.wire.compact import MASK_CHANNELS
from tests.firmware.helpers import packet, reference_frame, sent_by_c, vectors
from tests.wire.helpers import blocks_in, decode, reasons_in

EDGES = [1, 127, 128, 255, 256, 65535]


@pytest.mark.parametrize("vector", vectors(), ids=lambda vector: vector["about"])
def test_the_station_reads_the_vectors(vector):
    assert reference_frame(vector).hex() == vector["frame"]
    (block,) = decode(bytes.fromhex(vector["frame"]))
    for field in ("tag", "boot", "seq", "t", "rate"):
        assert getattr(block, field) == vector[field]
    assert list(block.channels) == vector["decoded"]["channels"]
    assert_array_equal(block.samples, np.array(vector["decoded"]["samples"], dtype=float))


def random_packet(rng):
    mask = rng.randrange(1, 1 << len(MASK_CHANNELS))
    names = [f"{i}".ljust(rng.choice([1, 31, 32, 128]), "x") for i in range(rng.choice([1, 15, 16]))]
    channels, width = rng.choice([(mask, mask.bit_count()), (names, len(names))])
    scales = [*EDGES, 0.5, 65536.0, 1e9]
    coding = rng.choice(["f4", rng.choice(scales), rng.choices(scales, k=width)])
    pool = [0.0, -1.5, math.nan, 3e38] if coding == "f4" else [0, -1, 257, 256, -32768, 32767]
    pool = rng.sample(pool, rng.randint(1, 3))  # some have no zero byte, and some nothing else
    return packet(
        [rng.choices(pool, k=width) for _ in range(rng.randint(1, 30))],
        tag="é" + "a" * rng.choice([0, 29, 30, 62]),
        boot=rng.choice([None, *EDGES]),
        seq=rng.choice([0, *EDGES, 65536, 2**32 - 1]),
        t=rng.choice([None, 0.0, 0.125, 4095.875, 4096.0, 2**32 - 0.5]),
        rate=rng.choice([1, 12.5, 400, 100000.0]),
        channels=channels,
        coding=coding,
    )


def test_c_writes_what_pythons_msgpack_cobs_and_crc_write(tmp_path):
    rng = random.Random(0)
    # Runs without a zero, so that the frame's end falls on each side of COBS's block boundary.
    runs = [
        packet([[257]] * rows, channels=1, tag="a" * n, seq=1) for rows in range(115, 121) for n in (1, 2)
    ]
    packets = [*vectors(), *runs, *(random_packet(rng) for _ in range(80))]
    stream = sent_by_c(tmp_path, packets)
    assert stream.split(b"\0") == b"".join(map(reference_frame, packets)).split(b"\0")
    events = decode(stream)
    assert (len(blocks_in(events)), reasons_in(events)) == (len(packets), [])


def test_times_are_right_to_the_microsecond(tmp_path):
    times = [seconds + ms / 1000 for seconds in (0, 1766275200, 2**32 - 1) for ms in (1, 40, 333, 999)]
    blocks = decode(sent_by_c(tmp_path, [packet(t=t) for t in times]))
    assert_allclose([block.t for block in blocks], times, rtol=0, atol=1e-6)


def test_mistakes_are_named_and_write_nothing_and_the_limits_themselves_pass(tmp_path):
    mistakes = {
        "BAD_NAME": [{"tag": tag} for tag in (None, "", "a" * 65, "a\n")],
        "BAD_RATE": [{"rate": rate} for rate in (0, -25, math.nan, 1e-6, 2e5)],
        "BAD_CHANNELS": [
            *({"channels": channels} for channels in (0, 1 << 13, [], [""], ["a" * 129], ["a"] * 256)),
            {"channels": ["a"], "extra": "tag.channels = 1;"},
        ],
        "BAD_SCALE": [{"coding": coding} for coding in (0, math.nan, [1, 1, -1])],
        "BAD_ROWS": [{"values": []}, {"values": [[0]] * 15001, "channels": 1}],
        "NO_WRITER": [{"extra": "tag.write = NULL;"}],
    }
    refused = [packet(**fields, status=status) for status, cases in mistakes.items() for fields in cases]
    late = """const rtclassify_time late = {1, 1000};
        EXPECT(rtclassify_send_floats(&tag, (float[255]){0}, 1, &late) == RTCLASSIFY_BAD_TIME);"""
    names = [str(i).ljust(128, "x") for i in range(255)]
    largest = packet([[257] * 255] * 58, tag="a" * 64, channels=names, coding=[0.1] * 255, extra=late)
    assert decode(sent_by_c(tmp_path, [*refused, largest]))[0].samples.shape == (58, 255)


def test_a_second_of_three_axes_costs_at_most_seven_and_a_half_bytes_a_sample(tmp_path):
    worst = packet([[257] * 3] * 25, tag="eleven-long", boot=65535, seq=2**32 - 1)
    assert len(sent_by_c(tmp_path, [worst])) / 25 <= 7.5

"""The fuzzer's targets under seeded, blind mutation, and the framing under line noise."""

import random

import numpy as np
import pytest

from rtclassify.blocks import ACCELERATION, Block
from rtclassify.wire.frames import encode_frame
from rtclassify.wire.messages import encode_block
from tests.fuzz.targets import TARGETS, check, mutated
from tests.wire.helpers import blocks_in, decode, reasons_in, resting


@pytest.mark.parametrize("target", [name for name in TARGETS if name != "model"])
def test_mutated_input_is_decoded_or_refused(target):
    rng, seeds = random.Random(0), TARGETS[target].seeds()
    for _ in range(3000 if target in ("message", "report", "uplink") else 200):
        check(target, mutated(rng.choice(seeds), rng))


@pytest.mark.parametrize("damage", ["change", "drop", "insert"])
def test_with_one_byte_in_a_hundred_damaged_every_intact_frame_passes_and_no_bad_one(damage):
    rng = np.random.default_rng(0)
    sent = [resting(1 + seq % 5, seq) for seq in range(3000)]
    stream, intact = [], set()
    for seq, rows in enumerate(sent):
        frame = np.frombuffer(encode_frame(encode_block(Block("a", ACCELERATION, rows, seq=seq), True)), "u1")
        hit = np.flatnonzero(rng.random(len(frame)) < 0.01)
        noise = rng.integers(1, 256, len(hit), dtype="u1")
        if not len(hit):
            intact.add(seq)
        elif damage == "change":
            frame = frame.copy()
            frame[hit] ^= noise
        else:
            frame = np.delete(frame, hit) if damage == "drop" else np.insert(frame, hit, noise)
        stream.append(frame.tobytes())
    events = decode(b"".join(stream), 500)
    received = blocks_in(events)
    assert 500 < len(intact) < 2500
    assert intact <= {block.seq for block in received}
    assert len({block.seq for block in received}) == len(received)
    assert all(np.array_equal(block.samples, sent[block.seq]) for block in received)
    assert set(reasons_in(events)) == {"bad_frame"}

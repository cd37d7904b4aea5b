"""What the fuzzer attacks, and what must hold for any bytes at all. The tests run these too."""

import contextlib
import json
import math
import pickle
import random
import warnings
from collections.abc import Callable, Iterator
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import msgpack
import numpy as np

from rtclassify.blocks import ACCELERATION, Block, CovariateReading
from rtclassify.errors import InputError
from rtclassify.wire.frames import MAX_FRAME_BYTES, encode_frame
from rtclassify.wire.messages import decode_message, encode_block, encode_covariate
from rtclassify.wire.rejected import REASONS, Rejected
from rtclassify.wire.stream import PROTOCOLS, Event, StreamDecoder, StreamSettings
from tests.wire import helpers

ROOT = Path(__file__).parents[2]
STREAM_TARGETS = [*PROTOCOLS, "auto"]
MAX_HELD_BYTES = 4 * MAX_FRAME_BYTES
ODD_VALUES = [0, 1, -1, 0.5, 1e-9, 1e-320, 1e9, 1e308, 10**30, math.nan, math.inf, "", "\ud800", None, [], {}]
SPLICES = [b"\x00", b"\n", b",", b"\xff" * 8, b"-", b"1e999", b"nan", b"null", b"[]", b"\xdd\x7f\xff\xff\xff"]


class Target(NamedTuple):
    check: Callable[[bytes], None]
    seeds: Callable[[], list[bytes]]


def check_event(event: Event) -> None:
    if isinstance(event, Rejected):
        assert event.reason in REASONS and str(event).isprintable()
    elif isinstance(event, CovariateReading):
        assert decode_message(encode_covariate(event)) == event
    else:
        assert event.samples.shape == (len(event), len(event.channels)) and event.samples.size
        assert event.samples.dtype == np.float64 and event.samples.flags.c_contiguous
        # Bridges and journals pass blocks on as messages, so whatever is decoded must be a valid one.
        assert rows_of([decode_message(encode_block(event, compact=True))]) == rows_of([event])


def rows_of(events: list[Event]) -> dict[tuple[object, ...], tuple[bytes, bytes]]:
    """Samples and stamps, regardless of how they were grouped into blocks."""
    rows: dict[tuple[object, ...], tuple[bytes, bytes]] = {}
    for block in helpers.blocks_in(events):
        samples, times = rows.get(key := (block.tag, block.channels, block.dated), (b"", b""))
        stamps = b"" if block.times is None else block.times.tobytes()
        rows[key] = (samples + block.samples.tobytes(), times + stamps)
    return rows


def check_message(data: bytes) -> None:
    try:
        event = decode_message(data)
    except Rejected as rejected:
        event = rejected
    check_event(event)
    if isinstance(event, Block) and data[0] >> 4 == 8:
        with contextlib.suppress(msgpack.UnpackException, ValueError, TypeError, OverflowError):
            expected = np.array(msgpack.unpackb(data)["samples"], dtype=float)
            assert np.array_equal(event.samples, expected, equal_nan=True)


def check_stream(protocol: str, data: bytes) -> None:
    if protocol == "rtclassify":
        data += encode_frame(data)  # a fuzzer cannot guess its way past a CRC
    decoder = StreamDecoder(StreamSettings(protocol=protocol), "port")
    cuts = [0, *sorted(len(data) * byte // 256 for byte in data[-3:]), len(data)]
    events = [event for piece in map(slice, cuts, cuts[1:]) for event in decoder.feed(data[piece])]
    assert len(pickle.dumps(decoder)) < MAX_HELD_BYTES
    events += decoder.flush()
    for event in events:
        check_event(event)
    if protocol != "auto" and data:
        assert rows_of(events) == rows_of(helpers.decode(data, protocol=protocol))


def check_model(data: bytes) -> None:
    from rtclassify.model.files import dumps, loads

    try:
        model = loads(data)
    except InputError:
        return
    assert loads(dumps(model)).digest == model.digest


def message_seeds() -> list[bytes]:
    rows = helpers.resting(2)
    text = {"tide": np.array(["ebb", ""], dtype=object)}
    blocks = [
        Block("seal-7", ACCELERATION, rows, 1766275200.0, 25),
        Block("b", ("hf", "p5", "sh"), rows, 0, None, np.array([0.0, 30.0]), False, 1, 2, text),
    ]
    return [
        *(encode_block(block, compact) for block in blocks for compact in (False, True)),
        encode_covariate(CovariateReading("wind", 1766275200.0, 7.5)),
        msgpack.packb({"tag": 3, "v": 1, "samples": [[0, None, 1.5]]}),
        msgpack.packb({"tag": "c", "samples": rows.tolist()}, use_single_float=True),
        msgpack.packb([1, "d", 1, 2, None, 25, 7, [2048, 2048, 100], b"\x00\x80" * 6]),
        msgpack.packb([1, "e", None, None, None, 0.1, ["log_odba"], "f4", bytes(8)]),
    ]


def stream_seeds(protocol: str) -> list[bytes]:
    rows = helpers.resting(14)
    stamped = np.column_stack([np.arange(14) * 40, rows]).round(2)
    openlog_header = b"rtcDate,rtcTime,aX,aY,aZ,gX,gY,gZ,mX,mY,mZ,imu_degC,micros,\r\n"
    seeds = {
        "rtclassify": [*message_seeds(), b"".join(map(encode_frame, message_seeds()))],
        "witmotion": [helpers.witmotion_stream(rows) + helpers.witmotion_frame(0x54, 1, 2, 3, 4)],
        "witmotion-61": [helpers.witmotion_61_stream(rows, stamps) for stamps in (False, True)],
        "ximu3": [helpers.ximu3_stream(rows), b"M,1,2,3,4\r\n{}\r\n" + b"I,5,1,2,3,0,0,1\r\n" * 5],
        "openlog": [helpers.openlog_stream(rows[:4]), openlog_header + helpers.openlog_stream(rows[:4])],
        "text": [
            *(helpers.lines(form, stamped) for form in ("{1} {2} {3}", "{},{},{},{}", "t:{},x:{},y:{},z:{}")),
            b"time,ax,ay,az,tag\n" + helpers.lines("2025-03-09T12:00:00Z,{1},{2},{3},a", stamped),
        ],
    }
    return seeds.get(protocol) or [seed for group in seeds.values() for seed in group]


def model_seeds() -> list[bytes]:
    from tests.engine import zoo

    files = sorted([*ROOT.glob("replay_data/*.json"), *ROOT.glob("benchmarks/*.json")])
    contents = map(zoo.content, zoo.EVERY_KIND)
    return [*(json.dumps(content).encode() for content in contents), *map(Path.read_bytes, files)]


def slots_in(node: Any) -> Iterator[tuple[Any, Any]]:
    """The container and key of every value in a JSON document."""
    for key in node if isinstance(node, dict) else range(len(node)) if isinstance(node, list) else ():
        yield node, key
        yield from slots_in(node[key])


@cache
def model_parts() -> list[tuple[Any, str]]:
    return [
        (key, json.dumps(node[key])) for seed in model_seeds() for node, key in slots_in(json.loads(seed))
    ]


def edited_model(data: bytes, rng: random.Random) -> bytes | None:
    """Changes, removes or grafts in one value. Changing bytes seldom gets past the JSON parser."""
    try:
        document = json.loads(data)
        node, key = rng.choice(list(slots_in(document)))
    except (ValueError, RecursionError, IndexError):
        return None
    other_key, other = rng.choice(model_parts())
    match rng.randrange(4):
        case 0:
            del node[key]
        case 1 if isinstance(node, dict):
            node[str(other_key)] = json.loads(other)
        case 2:
            node[key] = json.loads(other)
        case _:
            node[key] = rng.choice(ODD_VALUES)
    return json.dumps(document).encode()


TARGETS = {
    "message": Target(check_message, message_seeds),
    **{name: Target(partial(check_stream, name), partial(stream_seeds, name)) for name in STREAM_TARGETS},
    "model": Target(check_model, model_seeds),
}


def check(name: str, data: bytes) -> None:
    with warnings.catch_warnings():
        warnings.simplefilter("error")  # a warning for each packet would flood a station's log
        TARGETS[name].check(data)


def mutated(seed: bytes, rng: random.Random) -> bytes:
    data = bytearray(seed)
    for _ in range(rng.randint(1, 4)):
        start, other = rng.randrange(len(data) + 1), rng.randrange(len(seed))
        splice = rng.choice([b"", rng.randbytes(1), rng.choice(SPLICES), seed[other : other + 30]])
        data[start : start + rng.choice([0, 1, len(splice), 20])] = splice
    return bytes(data)

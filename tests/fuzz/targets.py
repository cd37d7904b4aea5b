"""What the fuzzer attacks, and what must hold for any bytes at all. The tests run these too."""

import base64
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
from urllib.parse import urlencode

import msgpack
import numpy as np

from rtclassify.blocks import ACCELERATION, Block, CovariateReading
from rtclassify.errors import InputError
from rtclassify.wire.frames import MAX_FRAME_BYTES, encode_frame
from rtclassify.wire.messages import decode_message, encode_block, encode_covariate, encode_refusals
from rtclassify.wire.refusals import decode_refusal
from rtclassify.wire.rejected import REASONS, Rejected
from rtclassify.wire.stream import PROTOCOLS, Event, StreamDecoder, StreamSettings
from rtclassify.wire.summary.encoder import SummarySettings
from rtclassify.wire.summary.message import Summary, decode_summary
from rtclassify.wire.summary.networks import Uplink, parse_uplink
from rtclassify.wire.summary.placing import MOST_RUNS, Timeline
from rtclassify.wire.summary.reports import (
    DecisionsReport,
    SummaryReport,
    deciding_model,
    decode_report,
    encode_report,
)
from tests.wire import helpers
from tests.wire.summary import helpers as summaries

ROOT = Path(__file__).parents[2]
STREAM_TARGETS = [*PROTOCOLS, "auto"]
MAX_HELD_BYTES = 4 * MAX_FRAME_BYTES
SCHEMES = [summaries.scheme_of(*model) for model in [(4, 1000), (8, 500), (15, 2500), (1, 30_000)]]
ODD_VALUES = [0, 1, -1, 0.5, 1e-9, 1e-320, 1e9, 1e308, 10**30, math.nan, math.inf, "", "\ud800", None, [], {}]
SKETCHES = [
    '{{"id":"a","t":{},"acc":[{},{},{}],"gyro":{{"x":1,"y":2,"z":3}}}}',
    "ID: 7\nAccel (mg):\n X = {1}\n Y = {2}\n Z = {3}\nG: 1, 2, 3 rad/s\nTemp: 20 C\n",
    "cow1 [{}] a/g: {} {} {} 1 2 3",
]
SPLICES = [b"\x00", b"\n", b",", b"\xff" * 8, b"-", b"1e999", b"nan", b"null", b"[]", b"\xdd\x7f\xff\xff\xff"]


class Target(NamedTuple):
    check: Callable[[bytes], None]
    seeds: Callable[[], list[bytes]]


def check_event(event: Event) -> None:
    if isinstance(event, Rejected):
        assert event.reason in REASONS and str(event).isprintable()
        passed_on = decode_refusal(*encode_refusals([event]))
        assert (passed_on.reason, passed_on.tag, passed_on.rows) == (event.reason, event.tag, event.rows)
    elif isinstance(event, CovariateReading):
        assert decode_message(encode_covariate(event)) == event
    elif isinstance(event, SummaryReport):
        assert decode_message(encode_report(event)) == event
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
    if isinstance(event, Block) and data[0] >> 4 == 8 and deciding_model(event.channels) is None:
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


def check_summaries(data: bytes) -> None:
    """A byte for the model, then messages, each after a byte for its length and one for its time."""
    scheme, timeline, placed = SCHEMES[sum(data[:1]) % len(SCHEMES)], Timeline(), set()
    rest, now = data[1:], float(summaries.NOON)
    while len(rest) > 2:
        size = rest[0] + 100 * (rest[0] > 245)
        now, payload, rest = now + (rest[1] - 100) ** 3, rest[2 : 2 + size], rest[2 + size :]
        try:
            message = decode_summary(payload, scheme)
        except Rejected as rejected:
            check_event(rejected)
            continue
        for period in filter(None, message.periods if isinstance(message, Summary) else ()):
            assert 0 <= period.observed <= 1 and min(period.shares) >= 0
            assert len(period.shares) == len(scheme.states)
            assert math.isclose(sum(period.shares), period.observed > 0)
        placement = timeline.place(message, now)
        for row in placement.periods:
            assert 0.85 < (row.end - row.start) / message.head.period_s < 1.15
            assert row.news != "new" or row[:2] not in placed
            placed.add(row[:2])
        by_clock = [run.period_s for run in timeline.runs if run.boot is None]
        assert len(set(by_clock)) == len(by_clock) >= len(timeline.runs) - MOST_RUNS
        assert timeline.missed >= 0


def check_report(data: bytes) -> None:
    try:
        report = decode_report(data)
        assert decode_report(encode_report(report)) == report
        if isinstance(report, DecisionsReport):
            check_event(report.as_block())
            assert deciding_model(report.as_block().channels) == report.model
    except Rejected as rejected:
        check_event(rejected)


def check_uplink(data: bytes) -> None:
    try:
        uplink = parse_uplink(data)
    except Rejected as rejected:
        check_event(rejected)
        return
    for device in uplink.devices if isinstance(uplink, Uplink) else ():
        # It is journalled as a report, so only its payload may be at fault.
        report = SummaryReport(tag=device, data=b"Q" * 11, t=uplink.time, rssi=uplink.rssi, snr=uplink.snr)
        assert uplink.payload and decode_report(encode_report(report)) == report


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
        *encode_refusals([Rejected("bad_line", "Noise.", tag="a", rows=2)]),
        *report_seeds(),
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
            *(helpers.lines(form, stamped) for form in SKETCHES),
            *(helpers.lines(form, stamped) for form in ("{1} {2} {3}", "{},{},{},{}", "t:{},x:{},y:{},z:{}")),
            b"time,ax,ay,az,tag\n" + helpers.lines("2025-03-09T12:00:00Z,{1},{2},{3},a", stamped),
        ],
    }
    return seeds.get(protocol) or [seed for group in seeds.values() for seed in group]


def summary_seeds() -> list[bytes]:
    seeds = []
    for index, (size, boot) in enumerate([(11, None), (12, 3), (23, 3), (50, None)]):
        settings = SummarySettings(size=size, period_s=60, boot=boot, event_states=frozenset({0}))
        decisions = [(summaries.NOON + second, second // 50 % 2 * (index < 3), 0.1) for second in range(300)]
        sent = summaries.sent_by_python(SCHEMES[index], settings, decisions)
        seeds.append(
            bytes([index]) + b"".join(bytes([len(each.payload), 104]) + each.payload for each in sent)
        )
    return seeds


def report_seeds() -> list[bytes]:
    return [
        encode_report(SummaryReport(tag="a", data=b"Q" * 11, t=1766318400.0, rssi=-90.0, snr=2.5)),
        encode_report(DecisionsReport(tag=7, model=517, boot=1, seq=9, states=b"\0\1", probs=b"ab")),
    ]


def uplink_seeds() -> list[bytes]:
    coded, signal, time = (
        base64.b64encode(b"Q" * 11).decode(),
        [{"rssi": -90, "snr": 2.5}],
        "2025-12-21T12:00:00Z",
    )
    message = {"frm_payload": coded, "f_port": 1, "f_cnt": 2, "rx_metadata": signal}
    flat = [
        {"imei": "3002", "momsn": 1, "transmit_time": "25-12-21 12:00:00", "data": "51" * 11},
        {"device": "1D80C6", "time": 1766318400, "seqNumber": "3", "data": "51" * 11, "rssi": "-120.00"},
    ]
    nested = [
        {
            "end_device_ids": {"device_id": "a", "dev_eui": "01"},
            "received_at": time,
            "uplink_message": message,
        },
        {"deviceInfo": {"deviceName": "a", "devEui": "01"}, "time": time, "data": coded, "rxInfo": signal},
    ]
    return [text.encode() for text in (*map(json.dumps, flat + nested), *map(urlencode, flat))]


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
    "summary": Target(check_summaries, summary_seeds),
    "report": Target(check_report, report_seeds),
    "uplink": Target(check_uplink, uplink_seeds),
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

"""The C encoder, the Python encoder and decoder, and the JavaScript decoder, against each other."""

import itertools
import json
import math
import random
import re
import subprocess
from pathlib import Path

import msgpack
import msgspec
import numpy as np
import pytest

from rtclassify.errors import InputError
from rtclassify.wire.rejected import Rejected, WrongModel
from rtclassify.wire.summary.airtime import airtime_s
from rtclassify.wire.summary.encoder import SummarySettings
from rtclassify.wire.summary.message import Alarm, decode_summary
from rtclassify.wire.summary.reports import (
    DecisionsReport,
    SummaryReport,
    deciding_model,
    decode_report,
    encode_report,
)
from rtclassify.wire.summary.scheme import PERIODS_S, Scheme, number_of_shares, shares_of_number
from rtclassify.wire.summary.script import decode_uplink_script
from tests.firmware.helpers import LIBRARY, SANITIZERS, STRICT, UNO, tool
from tests.wire.summary.helpers import NOON, ROOT, TICK, bouts, scheme_of, sent_by_python, vectors

SOURCE = LIBRARY / "src/rtclassify_summary.c"
PAGE = (ROOT / "docs/protocol.md").read_text(encoding="utf-8")


@pytest.fixture(scope="module")
def sender(tmp_path_factory):
    path = tmp_path_factory.mktemp("c") / "sender"
    tool("gcc", *STRICT, *SANITIZERS, Path(__file__).with_name("sender.c"), SOURCE, "-o", path)
    return path


def sent_by_c(sender, scheme, settings, decisions, battery_mv=0):
    s = settings
    numbers = [
        *(scheme.check, len(scheme.states), scheme.step_ms, s.misfit_steps, s.misfit_threshold, s.period_s),
        *(int(s.boot is None), s.boot or 0, s.still_s, sum(1 << state for state in s.event_states)),
        *(s.event_after_s, s.event_gap_s, s.size, battery_mv, *itertools.chain(*decisions)),
    ]
    text = " ".join(map(str, numbers))
    environment = {"ASAN_OPTIONS": "detect_leaks=0"}
    result = subprocess.run([sender], input=text, capture_output=True, text=True, env=environment)
    assert result.returncode == 0, result.stderr
    return result.stdout.split()


def decoded_by_javascript(folder, scheme, payloads):
    inputs = json.dumps([list(payload) for payload in payloads])
    call = f"print(JSON.stringify({inputs}.map(function (b) {{ return decodeUplink({{bytes: b}}); }})));"
    (folder / "codec.js").write_text(f'"use strict";\n{decode_uplink_script(scheme)}\n{call}')
    return [result.get("data") for result in json.loads(tool("duk", folder / "codec.js"))]


def decoded_by_python(scheme, payload):
    """In the layout of the JavaScript's and the vectors' JSON."""
    try:
        message = decode_summary(payload, scheme)
    except Rejected:
        return None
    name = dict(enumerate(scheme.states)).get
    data = json.loads(msgspec.json.encode(message))
    data |= data.pop("head") | {"state": name(message.head.state)}
    del data["check"]
    if isinstance(message, Alarm):
        return data | {"type": "event"}
    for period in filter(None, data["periods"]):
        period["shares"] = dict(zip(scheme.states, period["shares"], strict=True))
    return data | {"type": "summary", "ethogram": list(map(name, message.ethogram))}


def rounded(data):
    return json.loads(json.dumps(data), parse_float=lambda text: round(float(text), 6))


@pytest.mark.parametrize("case", list(vectors()), ids=lambda case: case[0]["about"])
def test_all_three_languages_agree_with_the_vectors(case, sender, tmp_path):
    vector, scheme, settings, decisions = case
    given = (scheme, settings, decisions, vector["battery_mv"])
    expected = [message["payload"] for message in vector["messages"]]
    assert [sent.payload.hex() for sent in sent_by_python(*given)] == expected == sent_by_c(sender, *given)
    payloads, meanings = list(map(bytes.fromhex, expected)), [each["decoded"] for each in vector["messages"]]
    assert rounded([decoded_by_python(scheme, payload) for payload in payloads]) == meanings
    assert rounded(decoded_by_javascript(tmp_path, scheme, payloads)) == meanings


def test_the_manuals_worked_message_is_its_fields_and_the_first_vector():
    fields = re.findall(r"^\| [a-z ]+ \| (\d+) \|[^|]*\| (\d+) \|$", PAGE, re.MULTILINE)
    bits = "".join(f"{int(value):0{width}b}" for width, value in fields)
    payload = f"{int(bits, 2):022x}"
    assert len(bits) == 88 and f"`{payload}`" in PAGE
    assert payload == next(vectors())[0]["messages"][0]["payload"]
    assert ", ".join(map(str, PERIODS_S)) in " ".join(PAGE.split())
    assert " | ".join(str(scheme_of(states).parts) for states in range(4, 16)) in PAGE


def random_tag(seed):
    rng = random.Random(seed)
    scheme = scheme_of(1 + seed % 15, rng.choice([250, 1000, 1000, 2500, 5000]), rng.randrange(1024))
    settings = SummarySettings(
        size=rng.choice([11, 12, 16, 23, 50, 51, 242, 340, rng.randint(11, 340)]),
        period_s=rng.choice(PERIODS_S[:12]),
        boot=rng.choice([None, rng.randrange(256)]),
        misfit_steps=rng.choice([0, 30]),
        misfit_threshold=-5.0,
        still_s=rng.choice([0, 20]),
        event_states=frozenset(rng.sample(range(len(scheme.states)), 1)),
        event_after_s=rng.choice([0, 5]),
        event_gap_s=rng.choice([0, 7]),
    )
    decisions, now = [], NOON + rng.random() * 1e6
    for state in bouts(1500, len(scheme.states), seed, 20).tolist():
        now += scheme.step_ms / 1000
        if rng.random() < 0.01:
            now += settings.period_s * rng.choice([0.3, 1, 3, 20, -0.5, -3])
            decisions += [(int(now), TICK, 0, 0)] * rng.randrange(2)
        odba = rng.choice([0.02 * 3**state * rng.random()] * 20 + [math.nan, -1])
        density = rng.choice([rng.gauss(-5, 3)] * 200 + [math.nan, math.inf, -math.inf])
        decisions.append((int(now), state, float(np.float32(odba)), float(np.float32(density))))
    return scheme, settings, decisions, rng.choice([0, 1, 1874, 1875, 3724, 3725, 65535])


@pytest.mark.parametrize("seed", range(30))
def test_they_agree_on_random_tags_and_on_damaged_messages(seed, sender, tmp_path):
    tag = random_tag(seed)
    payloads = [sent.payload for sent in sent_by_python(*tag)]
    assert len(payloads) > 3 and [payload.hex() for payload in payloads] == sent_by_c(sender, *tag)
    assert all(decoded_by_python(tag[0], payload) for payload in payloads)
    rng, damaged = random.Random(seed), []
    for payload in map(bytearray, rng.choices(payloads, k=10)):
        payload[rng.randrange(11)] ^= rng.randrange(256)
        damaged.append(bytes(payload[: rng.choice([None, 10, 11, 17])]))
    tried = payloads[:4] + damaged
    in_python = [decoded_by_python(tag[0], payload) for payload in tried]
    assert rounded(decoded_by_javascript(tmp_path, tag[0], tried)) == rounded(in_python)


def test_the_encoder_builds_for_an_uno(tmp_path):
    tool("avr-gcc", *STRICT, *UNO, "-Wconversion", "-c", SOURCE, "-o", tmp_path / "summary.o")


def test_every_way_to_share_has_its_own_number():
    ways = [parts for parts in itertools.product(range(7), repeat=4) if sum(parts) == 6]
    assert sorted(map(number_of_shares, ways)) == list(range(len(ways)))
    assert all(shares_of_number(number_of_shares(parts), 4, 6) == parts for parts in ways)
    assert shares_of_number(len(ways), 4, 6) is None


@pytest.mark.parametrize("seed", range(5))
def test_eleven_bytes_hold_eight_shares_within_a_fiftieth_however_little_was_observed(seed):
    states = bouts(900, 8, seed, 10)[: 900 >> seed]
    decisions = [(NOON + second, state, 0.2) for second, state in enumerate(states.tolist())]
    settings = SummarySettings(size=11, period_s=900)
    (sent,) = sent_by_python(scheme_of(8), settings, [*decisions, (NOON + 900, TICK)], 3610)
    message = decode_summary(sent.payload, scheme_of(8))
    (period,), true = message.periods, np.bincount(states, minlength=8) / len(states)
    assert len(sent.payload) == 11 and np.abs(period.shares - true).max() < 0.02
    assert not np.any(period.shares, where=true == 0)
    assert period.observed == pytest.approx(len(states) / 900, abs=1 / 240)
    assert period.odba == pytest.approx(0.2, rel=0.13)
    assert (message.head.state, message.head.battery_v) == (states[-1], 3.6)


def test_events_flags_the_ethogram_and_earlier_periods_say_what_happened():
    settings = SummarySettings(
        size=23, period_s=60, still_s=100, event_states=frozenset({2}), misfit_steps=50, misfit_threshold=-5
    )
    story = [(1, 0.3, 0)] * 24 + [(2, 0.9, 0)] * 12 + [(1, 0.3, 0)] * 12 + [(2, 0.9, 0)] * 12
    decisions = [(NOON + second, *step) for second, step in enumerate(story + [(0, 0.01, -9)] * 121)]
    sent = sent_by_python(scheme_of(), settings, [*decisions, (NOON + 300, TICK), (NOON + 360, TICK)])
    fled, first, _, died, third, _, empty = (decode_summary(each.payload, scheme_of()) for each in sent)
    assert (fled.cause, fled.head.state, fled.second) == ("state", 2, 24)  # the second bout came too soon
    assert (died.cause, died.second, died.lasted_s, sent[3].time_s) == ("still", 39, 100, NOON + 159)
    assert first.ethogram == (1, 1, 2, 1, 2) and first.periods[1:] == (None, None)
    assert not (first.head.still or first.head.misfit) and third.head.still and third.head.misfit
    assert third.periods[2] == first.periods[0]
    assert [period.observed for period in empty.periods] == [0, 0, 2 / 120]
    assert empty.head.state is None and not any(empty.periods[0].shares)


def test_a_wrong_model_is_never_read_as_behaviour():
    payload = bytes.fromhex(next(vectors())[0]["messages"][0]["payload"])
    with pytest.raises(WrongModel, match="another model"):
        decode_summary(payload, scheme_of(check=3))


@pytest.mark.parametrize(("size", "period_s"), [(10, 60), (341, 60), (11, 61), (11, 20)])
def test_an_impossible_plan_is_refused_by_both_encoders(sender, size, period_s):
    tag = (
        scheme_of(step_ms=30_000),
        SummarySettings(size=size, period_s=period_s),
        [(0, 0, 0, 0), (999, 0, 0, 0)],
    )
    with pytest.raises(InputError, match="11 to 340" if size != 11 else "one of 30, 45, 60"):
        sent_by_python(*tag)
    assert sent_by_c(sender, *tag) == ["refused"]


def test_state_names_stay_text_in_the_script(tmp_path):
    scheme = Scheme(('a"];throw 1//', "__proto__", "line\u2028break é"), 1000, 1)
    (sent,) = sent_by_python(scheme, SummarySettings(size=11, period_s=5), [(0, 1), (5, TICK)])
    assert decoded_by_javascript(tmp_path, scheme, [sent.payload]) == [
        decoded_by_python(scheme, sent.payload)
    ]
    assert decode_uplink_script(scheme).isascii() and len(decode_uplink_script(scheme)) < 40_000


@pytest.mark.parametrize("name", ["ewe-1", "e" * 64])
def test_reports_from_c_are_read_and_fit_their_stated_room(sender, name):
    *lines, too_small = tool(str(sender), name).decode().split("\n")[:-1]
    short, long, few, many = reports = [decode_report(bytes.fromhex(line)) for line in lines]
    assert (short, len(long.data), too_small) == (SummaryReport(tag=name, data=b"\x51" + bytes(10)), 340, "")
    assert few == DecisionsReport(tag=name, model=517, boot=3, seq=70000, states=bytes([2, 0, 1]))
    assert many.probs[:3] == bytes([255, 128, 0]) and len(lines[3]) // 2 <= 80 + len(name) + 510
    assert [decode_report(encode_report(report)) for report in reports] == reports
    block = few.as_block()
    assert (deciding_model(block.channels), block.seq, list(block.samples[:, 0])) == (517, 70000, [2, 0, 1])


@pytest.mark.parametrize(
    ("fields", "reason"),
    [
        ({"type": "summary", "tag": "a", "data": b"short"}, "malformed"),
        ({"type": "summary", "tag": "a", "data": bytes(11)}, "unsupported"),
        ({"type": "summary", "tag": "", "data": b"Q" * 11}, "bad_tag"),
        ({"type": "summary", "tag": "a", "data": b"Q" * 11, "t": 1.7e15}, "bad_time"),
        (
            {"type": "decisions", "tag": 1, "model": 1, "seq": 0, "states": b"ab", "probs": b"a"},
            "bad_samples",
        ),
    ],
)
def test_a_bad_report_is_refused_by_reason(fields, reason):
    with pytest.raises(Rejected) as caught:
        decode_report(msgpack.packb(fields))
    assert caught.value.reason == reason


def test_airtime_gives_the_things_networks_published_allowances():
    assert [int(30 / airtime_s(11, spreading)) for spreading in (7, 10, 12)] == [486, 80, 20]

"""Periods land once and in place, whatever the network does to the messages."""

import random
from itertools import pairwise

import msgspec
import numpy as np
import pytest

from rtclassify.clocktime import DAY_S
from rtclassify.wire.summary import placing
from rtclassify.wire.summary.encoder import SummarySettings
from rtclassify.wire.summary.message import decode_summary
from rtclassify.wire.summary.placing import Timeline
from tests.wire.summary.helpers import NOON, TICK, bouts, scheme_of, sent_by_python

PERIOD_S, STEP_S = 600, 60
SCHEME = scheme_of(4, 1000 * STEP_S)


def tag(periods, size=11, boot=None, start=NOON, seed=0, counted=0, **more):
    """Each message with the true time of sending, and each period's true shares by its start."""
    states = bouts(periods * 10, 4, seed, 4)
    origin = 0 if boot is None else start - counted * PERIOD_S
    decisions = [(start - origin + STEP_S * step, state) for step, state in enumerate(states.tolist())]
    settings = SummarySettings(size=size, period_s=PERIOD_S, boot=boot, **more)
    sent = sent_by_python(SCHEME, settings, [*decisions, (start - origin + periods * PERIOD_S, TICK)])
    shares = [tuple(np.bincount(row, minlength=4) / 10) for row in states.reshape(-1, 10)]
    messages = [(origin + each.time_s, decode_summary(each.payload, SCHEME)) for each in sent]
    return messages, {start + PERIOD_S * index: each for index, each in enumerate(shares)}


class Store:
    """What a station would keep. The timeline goes through a snapshot now and then."""

    def __init__(self, heard=()):
        self.timeline, self.rows, self.placements = Timeline(), {}, []
        for received, message in heard:
            self.hear(received, message)

    def hear(self, received, message):
        if len(self.placements) % 50 == 7:
            self.timeline = msgspec.msgpack.decode(msgspec.msgpack.encode(self.timeline), type=Timeline)
        self.placements.append(placement := self.timeline.place(message, received))
        if shift := placement.shift:
            for key, row in self.rows.items():
                if row.run == shift.run:
                    self.rows[key] = row._replace(
                        start=row.start + shift.seconds, end=row.end + shift.seconds
                    )
        for row in placement.periods:
            assert row.news == "unsure" or (row[:2] in self.rows) == (row.news == "detail")
            self.rows[row[:2]] = row

    def check(self, truth, within_s=1e-3):
        """Every row is a true period in its place, and none is there twice."""
        rows, starts = sorted(self.rows.values(), key=lambda row: row.start), np.array(list(truth))
        nearest = [starts[np.abs(starts - row.start).argmin()] for row in rows]
        assert len(set(nearest)) == len(rows)
        assert np.abs(np.array(nearest) - [row.start for row in rows]).max() <= within_s
        assert [row.period.shares for row in rows] == [truth[start] for start in nearest]
        return len(rows) / len(truth)


def mangled(messages, seed, late_s=0):
    rng = random.Random(seed)
    kept = rng.sample(messages, round(0.6 * len(messages)))
    heard = [(sent + late_s * rng.random() ** 4, message) for sent, message in kept * 2]
    return rng.sample(heard, len(heard))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("boot", [None, 5])
@pytest.mark.parametrize("late_s", [0, DAY_S])
@pytest.mark.parametrize(("size", "least"), [(11, 0.6), (23, 0.85), (50, 0.9)])
def test_with_two_fifths_lost_and_the_rest_doubled_and_shuffled(size, least, late_s, boot, seed):
    messages, truth = tag(200, size, boot, seed=seed)
    store = Store(mangled(messages, seed, late_s))
    assert store.check(truth, within_s=30 if late_s and boot else 1e-3) >= least
    assert sum(placement.repeated for placement in store.placements) == 120
    assert sum(bool(row.ethogram) for row in store.rows.values()) == 120 * (size > 11)
    (run,) = store.timeline.runs
    assert store.timeline.missed == run.newest - run.first + 1 - 120


@pytest.mark.parametrize("boot", [None, 5])
def test_the_counter_wraps(boot):
    start = (NOON // PERIOD_S >> 17 << 17) * PERIOD_S - 20 * PERIOD_S
    messages, truth = tag(40, 23, boot, start, counted=8192 - 20)
    assert [message.head.counter for _, message in messages[19:21]] in ([8191, 0], [2**17 - 1, 0])
    assert Store(mangled(messages, 0)).check(truth) > 0.8


@pytest.mark.parametrize(("boots", "shuffled"), [((1, 2, 3), True), ((0, 0, 0), False), ((None,) * 3, True)])
def test_reboots(boots, shuffled):
    messages, truth, start = [], {}, NOON
    for life, boot in enumerate(boots):
        more, true = tag(30, 50, boot, start, seed=life)
        messages, truth, start = (
            messages + more,
            truth | true,
            start + 31 * PERIOD_S + 77 * (boot is not None),
        )
    assert Store(mangled(messages, 1) if shuffled else messages).check(truth) > 0.9


def test_a_boot_number_comes_round_again_after_a_week():
    (first, truth), (second, more) = tag(3, boot=1), tag(20, boot=1, start=NOON + 8 * DAY_S, seed=1)
    assert Store(first + second[10:]).check(truth | more) == 13 / 23


@pytest.mark.parametrize("order", ["shuffled", "newest first"])
@pytest.mark.parametrize(("boot", "wrong_s"), [(5, 0), (None, -400 * DAY_S)])
def test_weeks_of_stored_messages_come_at_once(boot, wrong_s, order):
    messages, truth = tag(1900, boot=boot, start=NOON + wrong_s)
    now, stored = messages[-1][0] - wrong_s, [message for _, message in messages[::-20]]
    posted = random.Random(0).sample(stored * 2, 2 * len(stored)) if order == "shuffled" else stored
    store = Store((now + index / 100, message) for index, message in enumerate(posted))
    assert store.check({start - wrong_s: shares for start, shares in truth.items()}, within_s=2) == 1 / 20


@pytest.mark.parametrize(("boot", "wrong_s"), [(5, 0), (None, -400 * DAY_S)])
def test_a_tag_that_counts_from_the_start_again_after_weeks_has_restarted(boot, wrong_s):
    (first, truth), again_s = tag(1900, boot=boot, start=NOON + wrong_s), 1900 * PERIOD_S + 5
    second, more = tag(5, boot=boot, start=NOON + wrong_s, seed=1)
    store = Store((sent - wrong_s, message) for sent, message in first[-5:])
    for sent, message in second:
        store.hear(sent - wrong_s + again_s, message)
    truth |= {start + again_s: shares for start, shares in more.items()}
    assert store.check({start - wrong_s: shares for start, shares in truth.items()}) == 10 / 1905


@pytest.mark.parametrize("drift", [-1e-4, 1e-4])
def test_a_drifting_tag_is_followed_without_gaps_overlaps_or_moving_the_past(drift):
    messages, _ = tag(1500, 23, boot=0)
    store = Store((NOON + (sent - NOON) * (1 + drift), message) for sent, message in messages[::2])
    rows = sorted(store.rows.values(), key=lambda row: row.number)
    assert all(one.end == pytest.approx(other.start, abs=1e-5) for one, other in pairwise(rows))
    assert rows[-1].end == pytest.approx(NOON + len(rows) * PERIOD_S * (1 + drift), abs=2)  # not 90 s
    assert not any(placement.shift for placement in store.placements)


@pytest.mark.parametrize("wrong_s", [-NOON, 3 * DAY_S])
def test_a_clock_that_is_unset_or_ahead_gives_way_to_the_networks(wrong_s):
    messages, truth = tag(20, start=NOON + wrong_s)
    store = Store((sent - wrong_s, message) for sent, message in messages)
    assert store.check({start - wrong_s: shares for start, shares in truth.items()}) == 1


@pytest.mark.parametrize("boot", [None, 5])
def test_events_are_timed_and_told_once_and_only_the_latest_message_is_the_present(boot):
    messages, truth = tag(10, boot=boot, event_states=frozenset({1}))
    store = Store(messages + [(sent + 5000, message) for sent, message in messages])
    first, again = store.placements[: len(messages)], store.placements[len(messages) :]
    assert len(messages) > 12 and store.check(truth) == 1
    assert [each.sent_at for each in first] == pytest.approx([sent for sent, _ in messages], abs=1e-3)
    assert all(each.newest for each in first) and all(each.repeated and not each.newest for each in again)
    assert [each.newest for each in Store(messages[::-3]).placements][:3] == [True, False, False]


def test_memory_is_bounded_and_nothing_is_dropped_for_it(monkeypatch):
    monkeypatch.setattr(placing, "REMEMBERED", 20)
    messages, truth = tag(100)
    store = Store(messages[10:] + messages)
    assert store.check(truth) == 1 and len(store.timeline.runs[0].seen) == 20
    lives = [tag(1, boot=life, start=NOON + 1000 * life)[0][0] for life in range(16)]
    assert len(Store(lives).timeline.runs) == placing.MOST_RUNS


def test_a_period_by_the_clock_is_not_new_again_after_many_restarts_without_one():
    by_clock, _ = tag(3)
    lives = [tag(1, boot=life, start=NOON + 5000 + 1000 * life)[0][0] for life in range(16)]
    store = Store(by_clock + lives + [(NOON + DAY_S, message) for _, message in by_clock])
    assert len(store.rows) == 3 + 16
    assert [(each.repeated, each.periods) for each in store.placements[-3:]] == [(True, [])] * 3

"""What a station makes of tags that classify for themselves, however their messages come."""

import random

import numpy as np
import pandas as pd
import pytest

from benchmarks.station_rig import MODEL, STATES, Bench, packets, stored, wander
from rtclassify.budgets.decision_tables import read_decision_table
from rtclassify.errors import InputError
from rtclassify.recordings.formats.journal_reader import read_journal
from rtclassify.recordings.options import ReadOptions
from rtclassify.station.storage.export import export, stored_bouts
from rtclassify.station.storage.history import open_history
from tests.station.helpers import edited_model
from tests.station.uplinks.helpers import (
    PERIOD_S,
    START,
    decisions,
    periods_in,
    report,
    reports,
    roaming,
    scheme,
    sent,
    true_shares,
)

REST, WALK, RUN = range(3)
DAY = 86_400


@pytest.fixture
def state(tmp_path):
    return tmp_path / "state"


def seconds_of(state_dir, tag):
    (series,) = stored_bouts(state_dir, [tag], -np.inf, np.inf)
    budget = series.budget(None, None)
    return [budget.seconds[0, series.states.index(name)] for name in STATES], budget.unobserved_s[0]


def alerts_of(bench):
    return [(alert["kind"], alert["status"]) for alert in bench.of_type("alert")]


@pytest.mark.parametrize("boot", [None, 3], ids=["clock", "no clock"])
@pytest.mark.parametrize("size", [11, 50])
def test_with_40_percent_lost_and_the_rest_doubled_and_shuffled_nothing_counts_twice(state, size, boot):
    count, rng = 288, random.Random(size)
    states = roaming(count)
    origin = 0 if boot is None else START
    messages = [(origin + time, data) for time, data in sent(states, size, start=START - origin, boot=boot)]
    came = rng.sample(messages, round(0.6 * count))
    # Each copy is heard up to six hours late, but for one that is prompt.
    copies = [came[0], *((time + rng.uniform(0, 21_600), data) for time, data in came[1:] + came)]
    rng.shuffle(copies)
    with Bench(state_dir=state, wall=START + 2 * DAY) as bench:
        bench.send(reports("seal", copies))
        bench.commit()
        tag, told = bench.view.tag("seal"), bench.of_type("period")
    periods = periods_in(state)
    numbers = [(each.start - START) / PERIOD_S for each in periods]
    assert numbers == pytest.approx(np.round(numbers), abs=0.0002 * count)  # the drift that is followed
    numbers, own = np.round(numbers).astype(int), {(time - START) // PERIOD_S - 1 for time, _ in came}
    reach = 1 if size == 11 else 5
    assert list(numbers) == sorted({n - age for n in own for age in range(reach) if n >= age})
    assert len(told) == len(periods) >= (0.6 if size == 11 else 0.9) * count - 1
    truth = true_shares(states)[numbers]
    assert np.abs([list(each.shares.values()) for each in periods] - truth).max() <= 0.001
    assert [bool(each.ethogram) for each in periods] == [size > 11 and number in own for number in numbers]
    seconds, unobserved_s = seconds_of(state, "seal")
    assert seconds == pytest.approx(PERIOD_S * truth.sum(axis=0), rel=0.002)
    assert unobserved_s == pytest.approx(PERIOD_S * (np.ptp(numbers) + 1 - len(numbers)), abs=0.0002 * DAY)
    assert (tag.ledger.received, tag.ledger.used, tag.ledger.duplicate) == (len(copies), len(came), len(came))
    assert tag.summaries.missed == max(own) - min(own) + 1 - len(own)
    assert tag.state == STATES[states[(max(own) + 1) * PERIOD_S - 1]]
    assert not bench.of_type("decision") and not stored(state)["decisions"]


@pytest.mark.parametrize("ending", ["crash", "stop", "lost database"])
@pytest.mark.parametrize("boot", [None, 3], ids=["clock", "no clock"])
def test_a_restart_changes_nothing(tmp_path, state, ending, boot):
    origin = 0 if boot is None else START
    messages = sent(roaming(30), 23, start=START - origin, boot=boot, event_states=frozenset({RUN}))
    messages = reports(
        "seal", [(origin + time + 900 - 30 * n, data) for n, (time, data) in enumerate(messages[:30])]
    )
    with Bench(state_dir=tmp_path / "unbroken") as bench:
        bench.send(messages + messages[:5])
        bench.commit()
        expected = bench.view.tag("seal")
    with Bench(state_dir=state) as bench:
        bench.send(messages[:10])
        bench.commit()
        bench.send(messages[10:20])
        if ending == "stop":
            bench.stop()
    for path in state.glob("station.db*") if ending == "lost database" else ():
        path.unlink()
    with Bench(state_dir=state) as bench:
        bench.send(messages[20:] + messages[:5])
        bench.commit()
        tag = bench.view.tag("seal")
    assert periods_in(state) == periods_in(tmp_path / "unbroken") != []
    assert stored(state)["alerts"] == stored(tmp_path / "unbroken")["alerts"] != []
    assert (tag.ledger, tag.summaries, tag.state) == (expected.ledger, expected.summaries, expected.state)


@pytest.mark.parametrize("crash", [False, True])
def test_a_wrong_model_is_a_problem_and_the_right_one_then_reads_what_was_refused(tmp_path, state, crash):
    other = edited_model(tmp_path / "other.json", name="refitted")
    assert scheme(other).check != scheme().check
    with Bench(state_dir=state) as bench:
        bench.send(reports("seal", sent(roaming(5), model=other)))
        bench.stop()
    with Bench(state_dir=state) as bench:
        tag = bench.view.tag("seal")
        assert "another model" in tag.problem and tag.state is None
        assert (tag.ledger.refused, periods_in(state)) == ({"wrong_model": 5}, [])
    for _ in range(1 + crash):
        with Bench(state_dir=state, tags=[{"match": "seal", "model": other}]) as bench:
            tag = bench.view.tag("seal")
    with Bench(state_dir=state, tags=[{"match": "seal", "model": other}]) as bench:
        bench.commit()
    assert (tag.problem, tag.ledger.received, tag.ledger.used, tag.ledger.refused) == (None, 5, 5, {})
    assert len(periods_in(state)) == 5


def test_what_cannot_be_read_is_in_the_ledger(state):
    (time, good), *_ = sent(roaming(1))
    with Bench(state_dir=state, model=None, tags=[{"match": "seal", "model": MODEL}]) as bench:
        bench.send(
            [report("seal", time, data) for data in (good, good[:5], b"\xff" * 11, good[:6] + b"\xfe" * 5)]
        )
        bench.send([report("stranger", time, good)])
        ledger = bench.view.tag("seal").ledger
        assert (ledger.received, ledger.used, ledger.refused) == (4, 1, {"malformed": 2, "unsupported": 1})
        assert bench.view.station().others.refused == {"unlisted_tag": 1}


def test_silence_follows_the_period():
    with Bench(wall=START + 3600) as bench:
        messages = sent(np.zeros(2 * 3600, int), period_s=3600)
        bench.send(reports("seal", messages[:1]))
        bench.advance(3.4 * 3600)
        assert alerts_of(bench) == []
        bench.advance(0.2 * 3600)
        bench.send(reports("seal", messages[1:]))
        assert alerts_of(bench) == [("silent", "raised"), ("silent", "cleared")]


def test_events_are_alerts_once_even_when_they_come_late():
    states = np.repeat([REST, RUN, REST], [400, 30, 770])
    messages = sent(states, event_states=frozenset({RUN}))
    event = messages[1]
    assert event.time_s == START + 400
    for order in (messages + messages, [each for each in messages if each != event] + [event, event]):
        with Bench() as bench:
            bench.send(reports("seal", order))
            assert alerts_of(bench) == [("state:run", "raised"), ("state:run", "cleared")]
            assert bench.of_type("alert")[0]["time"] == "2025-12-21T12:06:40.000Z"
            assert bench.view.tag("seal").state == "rest"


@pytest.mark.parametrize(
    ("kind", "tag", "alerts"),
    [
        ("still", {"odba": np.repeat([0.001, 0.3], 1500), "still_s": 600}, {}),
        ("still", {"odba": np.repeat([0.001, 0.3], 1500)}, {"still_s": 1200}),
        ("misfit", {"density": np.repeat([-50, 0], 1500), "misfit_steps": 300, "misfit_threshold": -20}, {}),
        ("state:rest", {}, {"states": {"rest": 1200, "run": 0}}),
        ("state:rest", {}, {"states": {"rest": 0, "walk": 1501}}),
    ],
)
def test_the_rules_work_on_summaries(kind, tag, alerts):
    with Bench(alerts=alerts) as bench:
        bench.send(reports("seal", sent(np.repeat([REST, WALK], 1500), **tag)))
        assert alerts_of(bench) == [(kind, "raised"), (kind, "cleared")]


def test_a_flat_battery_and_an_odd_day_are_alerts_and_lost_messages_are_not():
    states = np.repeat([REST, WALK, REST], [4 * DAY, DAY, 3600])
    messages = sent(states, start=START - DAY // 2, period_s=3600, battery_mv=3100)
    with Bench() as bench:
        bench.send(reports("seal", [each for number, each in enumerate(messages) if number % 3 != 1]))
        assert alerts_of(bench) == [("battery", "raised"), ("budget", "raised")]
        assert bench.view.tag("seal").loss == pytest.approx(1 / 3, abs=0.01)


@pytest.mark.parametrize("boot", [None, 3], ids=["clock", "no clock"])
def test_periods_end_up_in_place_when_the_station_s_clock_is_set_late(state, boot):
    messages = sent(roaming(8), 23, start=START if boot is None else 0, boot=boot)
    with Bench(state_dir=state, wall=START - 20 * DAY, clock_set=False) as bench:
        for number, (_, data) in enumerate(messages):
            if number == 4:
                bench.wall_offset, bench.clock_set = bench.wall_offset + 20 * DAY, True
            bench.advance(PERIOD_S)
            bench.send([report("seal", None, data)])
        bench.commit()
    assert [(each.start, each.clock_set) for each in periods_in(state)] == [
        (START + PERIOD_S * number, True) for number in range(8)
    ]


def test_one_stamp_from_the_far_future_does_not_freeze_the_state():
    first, second, third = sent(np.repeat([REST, WALK, RUN], PERIOD_S))
    with Bench(wall=START + 900) as bench:
        bench.send(reports("seal", [first, (START + 900 * DAY, second.payload), third]))
        assert bench.view.tag("seal").state == "run"


@pytest.mark.parametrize("stamped", [True, False])
def test_a_tag_s_own_decisions_are_stored_once_each_whenever_they_come(tmp_path, state, stamped):
    states = roaming(1)
    messages = [
        decisions("ewe", states[n : n + 10], n, boot=1, probs=b"\xcc" * 10, t=START + n if stamped else None)
        for n in range(0, 300, 10)
    ]
    with Bench(state_dir=state, wall=START + 10) as bench:
        bench.send(messages[:10], every_s=10)
        bench.advance(50)
        bench.send(messages[15:20], every_s=10)
        bench.stop()
    with Bench(state_dir=state, wall=START + 210) as bench:
        bench.send(messages[20:], every_s=10)
        bench.send(messages[8:17])
        bench.commit()
        tag = bench.view.tag("ewe")
    assert (tag.sends, tag.state, tag.probability) == ("decisions", STATES[states[-1]], 0.8)
    assert (tag.ledger.received, tag.ledger.used, tag.ledger.duplicate) == (340, 300, 40)
    export(state, tmp_path / "out.csv", None, [], -np.inf, np.inf)
    table = pd.read_csv(tmp_path / "out.csv", parse_dates=["time"])
    assert list(table["state"]) == [STATES[each] for each in states]
    assert [each.timestamp() for each in table["time"]] == pytest.approx(
        START + np.arange(300), abs=1.1, rel=0
    )
    probs = table[[f"p_{name}" for name in STATES]].to_numpy()
    np.testing.assert_array_equal(probs, np.where(np.eye(3)[states], 0.8, np.nan))
    assert list(read_journal(state)) == []


def test_decisions_of_another_model_or_of_no_state_are_refused_and_no_probability_is_made_up(state):
    with Bench(state_dir=state) as bench:
        bench.send([decisions("ewe", [0, 1], 0, t=START, model=scheme().check ^ 1)])
        assert "another model" in bench.view.tag("ewe").problem
        bench.send([decisions("ewe", [0, 3], 2, t=START + 2), decisions("ewe", [0, 1, 1], 4, t=START + 4)])
        bench.commit()
        tag = bench.view.tag("ewe")
    assert (tag.problem, tag.state, tag.probability) == (None, "walk", None)
    assert (tag.ledger.used, tag.ledger.refused) == (3, {"wrong_model": 2, "unusable": 2})
    with open_history(state) as history:
        assert [(each.state, np.isnan(each.probability)) for each in history.bouts()] == [
            ("rest", True),
            ("walk", True),
        ]


def test_time_that_has_both_decisions_and_a_summary_counts_once(state):
    states = roaming(4)
    with Bench(state_dir=state) as bench:
        bench.send([decisions("ewe", states[:700], 0, t=START), *reports("ewe", sent(states))])
        bench.commit()
    seconds, unobserved_s = seconds_of(state, "ewe")
    assert seconds == pytest.approx(np.bincount(states, minlength=3), abs=1) and unobserved_s < 0.01


def test_a_tag_that_once_sent_samples_comes_to_be_shown_by_its_summaries(state):
    with Bench(state_dir=state) as bench:
        bench.send(packets("ewe", wander(30)))
        bench.send(reports("ewe", sent(np.full(1800, RUN), start=START + 300)), every_s=PERIOD_S)
        bench.stop()
    with Bench(state_dir=state) as bench:
        tag = bench.view.tag("ewe")
        assert (tag.sends, tag.state, tag.time) == ("summaries", "run", START + 2100)
        bench.send(packets("ewe", wander(30), START + 2100))
        assert bench.view.tag("ewe").sends == "samples" and not bench.view.tag("ewe").ledger.refused


def test_the_tables_say_only_what_the_summaries_do(tmp_path, state, cli):
    states = roaming(24)
    messages = sent(states, 12)
    with Bench(state_dir=state) as bench:
        bench.send(reports("=seal", messages[:3] + messages[5:], rssi=-101.0, device="70B3"))
        bench.send(packets("ewe", wander(30)))
        bench.commit()

    def table(name, *tags):
        export(state, tmp_path / "out.csv", name, list(tags), -np.inf, np.inf)
        return pd.read_csv(tmp_path / "out.csv")

    came = [0, 1, 2, *range(5, 24)]
    periods = table(None, "=seal")
    assert periods.equals(table("periods")) and set(periods["tag"]) == {"'=seal"}
    assert periods[[f"share_{name}" for name in STATES]].to_numpy() == pytest.approx(
        true_shares(states)[came], abs=1e-3
    )
    assert list(periods.loc[3, ["start", "end", "observed", "rssi", "battery"]]) == [
        *("2025-12-21T12:25:00.000Z", "2025-12-21T12:30:00.000Z", 1, -101, 3.9)
    ]
    with pytest.raises(InputError, match="the state directory instead"):
        read_decision_table(tmp_path / "out.csv", ReadOptions())
    commonest = np.eye(3)[states].reshape(24, 4, 75, 3).sum(axis=2).argmax(axis=2)[came]
    assert list(table("slots")["commonest_state"]) == [STATES[each] for each in commonest.ravel()]
    assert set(table(None)["tag"]) == set(table("bouts")["tag"]) == {"ewe"}
    assert "summaries hold no decisions: " in cli("export", state).stderr
    assert cli("export", state, "--tag", "=seal").stdout.startswith("tag,start,end,observed,share_rest,")

    movebank, decided = table("movebank"), table("decisions")
    assert list(movebank) == [
        *("tag-local-identifier", "individual-local-identifier", "timestamp", "behavioural-classification")
    ]
    assert list(movebank.iloc[0])[:3] == ["70B3", "'=seal", "2025-12-21 12:00:00.000"]
    assert movebank.iloc[0, 3].endswith("% of 300 s observed in 300 s")
    assert list(movebank.iloc[22]) == ["ewe", "ewe", "2025-12-21 12:00:00.000", decided["state"][0]]
    assert len(movebank) == 22 + len(decided)

    cli("budget", state, "--by", "hour", "--tag", "=seal", "-o", tmp_path / "budget.csv")
    budget = pd.read_csv(tmp_path / "budget.csv")
    assert list(budget.loc[budget["state"] == "unobserved", "seconds"]) == [600, 0]
    assert budget["seconds"][4:7].to_numpy() == pytest.approx(np.bincount(states[3600:]), abs=2)
    assert budget[["bouts", "mean_bout_s", "longest_bout_s", "mean_odba"]].isna().all(axis=None)


def test_periods_alone_keep_to_the_quota(state):
    with Bench(state_dir=state) as bench:
        bench.send(reports("seal", sent(np.zeros(15_000, int), period_s=5)))
        bench.commit()
        assert bench.station.archive.store.shrink(400_000)
    kept = periods_in(state)
    assert 0 < len(kept) < 3000 and kept[-1].end == START + 15_000


def test_damaged_messages_at_wild_times_are_accounted_for_and_break_no_table(tmp_path, state):
    rng, messages = random.Random(0), []
    for size, boot in ((11, None), (50, None), (23, 1)):
        for time, data in sent(roaming(40), size, boot=boot, event_states=frozenset({RUN})):
            for _ in range(5):
                flipped = int.from_bytes(data) ^ 1 << rng.randrange(8 * min(len(data), 16))
                stamp = rng.choice([time, None, time - rng.uniform(0, 99 * DAY), time + 1e9, 0.0])
                messages.append(report(rng.choice("ab"), stamp, flipped.to_bytes(len(data))))
    with Bench(state_dir=state, alerts={"states": {"rest": 0, "walk": 60}}) as bench:
        bench.send(messages)
        bench.commit()
        ledgers = [tag.ledger for tag in bench.view.tags()]
        assert not {"internal_errors", "commits_failed"} & set(bench.counters.copy())
    assert sum(each.received for each in ledgers) == len(messages)
    assert all(each.used > 100 and each.refused and not each.unexplained for each in ledgers)
    for table in ("periods", "slots", "movebank", "alerts"):
        export(state, tmp_path / "out.parquet", table, [], -np.inf, np.inf)
        assert len(pd.read_parquet(tmp_path / "out.parquet")) > 0

import numpy as np
import pytest

from benchmarks.station_rig import (
    MODEL,
    NOON,
    RATE,
    Bench,
    compact_message,
    packets,
    plain_message,
    simulate,
    wander,
)
from rtclassify.model.files import load
from tests.station.helpers import edited_model


def alerts_of(messages, every_s=0.0, **settings):
    """Each alert's kind, status and second."""
    with Bench(alerts=settings) as bench:
        bench.send(messages, every_s)
    return summary(bench)


def summary(bench):
    def second(alert):
        return (np.datetime64(alert["time"][:-1]) - np.datetime64(int(NOON), "s")) / np.timedelta64(1, "s")

    return [(alert["kind"], alert["status"], second(alert)) for alert in bench.of_type("alert")]


def near(second, within=20):
    return pytest.approx(second, abs=within)


def with_channel(name, values):
    samples = np.column_stack([wander(len(values)), np.repeat(values, RATE)])
    return packets("a", samples, channels=["ax", "ay", "az", name])


def test_a_healthy_tag_raises_nothing():
    assert alerts_of(with_channel("battery", [3.9] * 2000)) == []


def test_silence_is_raised_once_even_across_restarts_and_then_cleared(tmp_path):
    messages, seen = packets("a", wander(30)), []
    for run in range(3):
        with Bench(state_dir=tmp_path, wall=NOON + 2000 * run) as bench:
            bench.send(messages[:20] if run == 0 else [])
            bench.advance(899)
            assert not bench.of_type("alert")
            bench.advance(2)
            bench.send(messages[20:] if run == 2 else [])
            assert len(bench.view.alerts()) == 1 + (run == 2)
        seen += summary(bench)
    assert seen == [("silent", "raised", 901), ("silent", "cleared", 4901)]


def test_a_battery_must_stay_low_and_must_truly_recover():
    volts = [3.8] * 50 + [3.2] * 30 + [3.8] * 20 + [3.3] * 100 + [3.45] * 100 + [3.9] * 100
    assert alerts_of(with_channel("battery", volts), hold_s=60) == [
        ("battery", "raised", 160),
        ("battery", "cleared", 360),
    ]


def test_the_battery_may_come_in_packets_of_its_own():
    messages = packets("a", wander(100))
    for second in (90, 50, 10):
        messages.insert(
            second, plain_message("a", np.array([[3.1]]), NOON + second, channels=["battery"], rate=None)
        )
    assert alerts_of(messages, hold_s=60) == [("battery", "raised", 90)]


def test_heavy_loss():
    samples = wander(1500)
    sent = [second for second in range(1500) if not (200 <= second < 700 and second % 10 < 5)]
    messages = [compact_message("a", samples[s * RATE :][:RATE], NOON + s, 1, s * RATE) for s in sent]
    (raised, cleared) = alerts_of(messages, every_s=1, hold_s=60)
    assert raised[:2] == ("loss", "raised") and 260 < raised[2] < 500
    assert cleared[:2] == ("loss", "cleared") and 760 < cleared[2] < 1200


def test_a_stuck_axis():
    samples = wander(600)
    samples[100 * RATE : 300 * RATE, 1] = 0.25
    assert alerts_of(packets("a", samples), hold_s=60) == [
        ("stuck", "raised", near(160)),
        ("stuck", "cleared", near(360)),
    ]


@pytest.mark.parametrize(("range_g", "kinds"), [(2, ["clipping"]), (16, [])])
def test_clipping_is_told_from_hard_movement(range_g, kinds):
    samples = np.clip(simulate([("run", 600)]) * 1.5, -range_g, range_g)
    samples[0, 0] = 500
    assert [kind for kind, _, _ in alerts_of(packets("a", samples), hold_s=60, off=["misfit"])] == kinds


def test_no_movement_counts_only_time_that_was_observed():
    still = np.random.default_rng(0).normal([0, 0, 1], 0.005, (200 * RATE, 3))
    messages = packets("a", still) + packets("a", np.vstack([still, simulate([("walk", 60)])]), NOON + 5000)
    found = alerts_of(messages, still_s=300, off=["misfit"])
    assert found == [("still", "raised", near(5100)), ("still", "cleared", near(5200))]


def test_a_state_entered_or_held():
    schedule = [("walk", 20), ("run", 3), ("walk", 5), ("run", 5), ("rest", 50), ("walk", 60), ("rest", 100)]
    assert alerts_of(packets("a", simulate(schedule)), states={"run": 0, "rest": 75}, hold_s=30) == [
        ("state:run", "raised", near(20, 1)),
        ("state:run", "cleared", near(68, 6)),
        ("state:rest", "raised", near(143 + 75, 2)),
    ]


def test_a_dive_is_reported_while_it_still_goes_on():
    depth = [0.2] * 10 + [30] * 100 + [0.2] * 10 + [30] * 200 + [0.2] * 10
    assert alerts_of(with_channel("depth", depth), dive_s=120) == [
        ("dive", "raised", 240),
        ("dive", "cleared", 320),
    ]


def test_a_turned_collar_no_longer_fits():
    samples = wander(1200)
    samples[300 * RATE : 600 * RATE] = samples[300 * RATE : 600 * RATE, ::-1]
    (raised, cleared) = alerts_of(packets("a", samples), hold_s=120)
    assert raised[:2] == ("misfit", "raised") and 300 < raised[2] < 420
    assert cleared[:2] == ("misfit", "cleared") and 720 < cleared[2] < 860


def test_an_unusual_day(tmp_path):
    features = [{"name": name} for name in load(MODEL).feature_names]
    model = edited_model(tmp_path / "model.json", hop_s=600, lag_s=0, rate=None, features=features)
    rest, walk = ([term.by_state[state].mean for term in load(model).emissions] for state in (0, 1))
    days = [[rest] * resting + [walk] * (144 - resting) for resting in (70, 75, 68, 72, 130, 71, 70)]
    midnight, fields = NOON + 43200, {"channels": load(model).feature_names, "rate": None}
    with Bench(model=model) as bench:
        bench.send(
            plain_message("a", np.array(day), midnight + 86400 * n, **fields) for n, day in enumerate(days)
        )
    assert summary(bench) == [
        ("budget", "raised", 43200 + 5 * 86400),
        ("budget", "cleared", 43200 + 6 * 86400),
    ]
    assert "rest 90% (usually 49%)" in bench.of_type("alert")[0]["message"]


def test_rules_can_be_turned_off_for_some_tags():
    with Bench(tags=[{"match": "spare-*", "alerts": {"off": ["silent"]}}]) as bench:
        bench.send(packets("spare-1", wander(20)) + packets("seal-1", wander(20)))
        bench.advance(1000)
    assert [alert["tag"] for alert in bench.of_type("alert")] == ["seal-1"]


@pytest.mark.parametrize(
    ("after_s", "words"), [(0, "Entered state run."), (20, "Stayed in state run for 20 s.")]
)
def test_a_standing_alert_is_still_true_once_the_animal_has_moved_on(after_s, words):
    with Bench(alerts={"states": {"run": after_s}}) as bench:
        bench.send(packets("a", simulate([("rest", 30), ("run", 60), ("rest", 60)])))
        assert bench.of_type("decision")[-1]["state"] != "run"
        assert [alert["message"] for alert in bench.of_type("alert")] == [words]

import re
from pathlib import Path

import numpy as np
import pytest
from prometheus_client.parser import text_string_to_metric_families

from benchmarks.station_rig import NOON, packets, simulate
from rtclassify.station.storage import stored_bouts
from tests.station.helpers import edited_model
from tests.station.web.helpers import MIDNIGHT, ODD_NAMES, fetch, rows_of, served


def names(answer):
    return [tag["tag"] for tag in answer.json["tags"]]


def test_tags_in_trouble_come_first_and_can_be_searched(farm):
    answer = fetch(farm.url, "/api/tags")
    ram = answer.json["tags"][0]
    assert (ram["tag"], ram["state"], ram["battery"]) == ("ram", "rest", 3.1)
    assert [alert["kind"] for alert in ram["alerts"]] == ["battery"]
    assert set(ODD_NAMES) < set(names(answer))
    assert names(fetch(farm.url, "/api/tags", search="LAMB walk")) == ["lamb-9", "lamb-10"]
    assert names(fetch(farm.url, "/api/tags", search="battery")) == ["ram"]
    page = fetch(farm.url, "/api/tags", offset=1, limit=2)
    assert (page.json["total"], names(page)) == (10, names(answer)[1:3])
    assert fetch(farm.url, "/api/alerts", tag="ram").json["alerts"] == ram["alerts"]
    assert fetch(farm.url, "/api/alerts", tag="ewe").json["alerts"] == []


def test_a_tag_has_its_signal_and_its_final_and_provisional_decisions(farm):
    tag = fetch(farm.url, "/api/tag", tag="ewe").json
    sent = simulate([("run", 100)])[-1024:]
    np.testing.assert_allclose(tag["signal"]["samples"], sent, atol=1e-4)
    decisions, final = tag["decisions"], tag["decisions"]["final"]
    published = [message for message in farm.of_type("decision") if message["tag"] == "ewe"]
    assert len(decisions["time"]) - final == 5  # the model's lag
    np.testing.assert_allclose(
        decisions["probs"][:final], [list(own["probs"].values()) for own in published[-final:]], atol=1e-4
    )
    assert list(dict.fromkeys(tag["strip"]["states"])) == [0, 1, None, 2]


@pytest.mark.parametrize("batch_rows", [7, 10_000])
def test_history_adds_up_to_the_decisions_that_were_published(farm, monkeypatch, batch_rows):
    monkeypatch.setattr(stored_bouts, "BATCH_ROWS", batch_rows)
    past = fetch(farm.url, "/api/history", tag="ewe").json
    published = [message for message in farm.of_type("decision") if message["tag"] == "ewe"]

    def seconds(day=""):
        chosen = [own["state"] for own in published if own["time"].startswith(day)]
        return [chosen.count(state) for state in past["states"]]

    total, (gap,) = past["total"], farm.of_type("gap")
    assert total["seconds"] == seconds() == np.sum(past["ethogram"]["seconds"], axis=0).tolist()
    assert [day["seconds"] for day in past["days"]] == [seconds("2025-12-21"), seconds("2025-12-22")]
    assert past["days"][0]["end"] == MIDNIGHT
    assert (
        total["unobserved_s"]
        == (np.datetime64(gap["end"][:-1]) - np.datetime64(gap["start"][:-1])).item().seconds
    )
    assert total["mean_odba"] == sorted(total["mean_odba"])
    closed = [(bout["state"], bout["odba"]) for bout in farm.of_type("bout") if bout["tag"] == "ewe"]
    assert [(bout["state"], pytest.approx(bout["odba"], abs=1e-5)) for bout in past["bouts"][:0:-1]] == closed


def test_history_takes_a_range_and_a_zone(farm):
    past = fetch(
        farm.url, "/api/history", tag="ewe", start=MIDNIGHT - 50, end=MIDNIGHT + 50, timezone="+01:00"
    )
    assert [day["seconds"] for day in past.json["days"]] == [[0, 100, 0]]
    for start in (NOON, MIDNIGHT + 1000):
        empty = fetch(farm.url, "/api/history", tag="ewe", start=start, end=start + 60).json
        assert (empty["total"]["unobserved_s"], empty["bouts"]) == (60, [])


def test_history_spans_a_change_of_model(tmp_path):
    model = edited_model(tmp_path / "model.json")
    with served(model=model, state_dir=tmp_path / "state") as bench:
        bench.send(packets("ewe", simulate([("rest", 30), ("walk", 30)])))
        edited_model(model, states=["lie", "walk", "run"])
        bench.reload()
        bench.send(packets("ewe", simulate([("rest", 30), ("walk", 30)]), NOON + 60))
        bench.commit()
        past = fetch(bench.url, "/api/history", tag="ewe").json
    published = [message["state"] for message in bench.of_type("decision")]
    assert past["states"] == ["lie", "walk", "run", "rest"]
    assert past["total"]["seconds"] == [published.count(state) for state in past["states"]]


@pytest.mark.parametrize(("tag", "cell"), [("=1+1", "'=1+1"), ("--help", "'--help")])
def test_downloads_are_one_tag_in_a_range_and_safe_in_a_spreadsheet(farm, tag, cell):
    answer = fetch(farm.url, "/api/export", tag=tag, start=NOON + 5, end=NOON + 8)
    assert re.fullmatch(r'attachment; filename="\w+-decisions.csv"', answer.headers["Content-Disposition"])
    assert [(row["tag"], row["time"], row["state"]) for row in rows_of(answer.text)] == [
        (cell, f"2025-12-21T12:00:0{second}.000Z", "walk") for second in (5, 6, 7)
    ]


@pytest.mark.parametrize(
    ("path", "parameters", "status", "words"),
    [
        ("/api/tag", {}, 400, "Name a tag"),
        ("/api/tag", {"tag": "nobody"}, 404, "no tag"),
        ("/api/tags", {"limit": "many"}, 400, "'limit' must be a number"),
        ("/api/history", {"tag": "ewe", "start": "nan"}, 400, "'start' must be a number"),
        ("/api/history", {"tag": "ewe", "end": "1e300"}, 400, "'end' must be a number"),
        ("/api/history", {"tag": "ewe", "start": 0}, 400, "32 days"),
        ("/api/history", {"tag": "ewe", "start": 5, "end": 5}, 400, "must follow"),
        ("/api/history", {"tag": "ewe", "timezone": "Middle/Earth"}, 400, "Europe/Oslo"),
        ("/api/export", {"tag": "ewe", "table": "tags"}, 400, "one of decisions"),
        ("/api/export", {"tag": "ewe", "start": 5, "end": 4}, 400, "must follow"),
        ("/static/..%2Fserver.py", {}, 404, "Not Found"),
    ],
)
def test_bad_questions_are_explained(farm, path, parameters, status, words):
    answer = fetch(farm.url, path, **parameters)
    assert answer.status == status
    assert words in answer.json["error"]


def test_metrics_parse_whatever_the_tags_are_called(farm):
    families = text_string_to_metric_families(fetch(farm.url, "/metrics").text)
    values = {(own.name, *own.labels.values()): own.value for family in families for own in family.samples}
    assert all(name.startswith("rtclassify_") for name, *_ in values)
    assert values["rtclassify_decisions_total",] == len(farm.of_type("decision"))
    assert values["rtclassify_tag_battery_volts", "ram"] == 3.1
    assert values["rtclassify_tag_alert", "ram", "battery"] == 1
    assert [value for key, value in values.items() if key[0] == "rtclassify_rejected_total"] == [1]
    assert all(values["rtclassify_tag_loss_ratio", name] == 0 for name in ODD_NAMES)


def test_health_is_the_stations_own_and_needs_no_store(farm, tmp_path):
    assert fetch(farm.url, "/healthz").json == {"ok": True, "problems": []}
    with served(serial=[{"port": tmp_path / "unplugged"}]) as bench:
        bench.send(packets("ewe", simulate([("rest", 20)])))
        health = fetch(bench.url, "/healthz")
        assert health.status == 503
        assert "unplugged" in health.json["problems"][0]
        assert fetch(bench.url, "/api/tag", tag="ewe").json["state"] == "rest"
        for path in ("/api/history", "/api/export"):
            assert "--state-dir" in fetch(bench.url, path, tag="ewe").json["error"]


def test_the_manual_names_every_field(farm):
    def fields(content):
        if isinstance(content, list):
            return {name for item in content for name in fields(item)}
        if not isinstance(content, dict):
            return set()
        keyed_by_data = {"models": [*content.get("models", {}).values()], "counters": []}
        return {*content, *fields([keyed_by_data.get(name, value) for name, value in content.items()])}

    manual = (Path(__file__).parents[3] / "docs" / "page.md").read_text()
    answers = [fetch(farm.url, f"/api/{route}", tag="ram") for route in ("station", "tags", "tag", "history")]
    assert fields([answer.json for answer in answers]) - set(re.findall(r"`(\w+)`", manual)) == set()

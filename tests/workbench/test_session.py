"""Opening recordings, and from labels to a model."""

import json
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest

import rtclassify
from benchmarks.station_rig import MODEL, NOON, Bench, packets, simulate, wait_until
from rtclassify.errors import InputError
from rtclassify.workbench import step_store
from tests.workbench.helpers import BOUT_S, STATES, Refused, state_at, true_labels, viewing, write_recording

EXAMPLES = Path(__file__).parents[2] / "replay_data"
LENGTH_S = BOUT_S * len(STATES)


def states_shown(client, tag="ewe"):
    states = client.get("window", tag=tag, start=NOON, end=NOON + LENGTH_S, bins=10 * LENGTH_S)["states"]
    return [states["names"][own] for own in states["state"]], np.array(states["probs"])


def classified(model, recording):
    live = rtclassify.Classifier(model)
    samples = np.loadtxt(recording, delimiter=",", skiprows=1)[:, 1:]
    return np.vstack([live.push(samples, NOON).probs, live.flush().probs])


def accuracy(names):
    return np.mean([name == state_at(NOON + second) for second, name in enumerate(names)])


def with_model(client):
    wait_until(lambda: not client.get("status")["doing"])
    return client


def test_fit_gives_the_model_that_the_command_gives_and_shows_its_decisions(ewe, monkeypatch):
    monkeypatch.setattr(step_store, "DECODED_AT_ONCE", 70)
    with viewing(ewe) as client:
        with pytest.raises(Refused, match="two or more behaviours"):
            client.post("fit")
        client.post("edit", add=true_labels("ewe"))
        client.post("fit")
        client.post("save_model")
        status, (names, probs) = client.get("status")["model"], states_shown(client)
        question = client.post("next")
    saved = rtclassify.load("ewe-model.json")
    assert saved.digest == rtclassify.fit("behaviour", ewe, labels="ewe-labels.csv").digest
    assert probs == pytest.approx(classified(saved, ewe), abs=1e-3)
    assert accuracy(names) > 0.9
    assert {score["name"]: score["steps"] for score in status["scores"]} == {
        "rest": 20,
        "run": 15,
        "walk": 15,
    }
    assert status["saved"]
    assert question["guess"] in {state_at(question["start"]), state_at(question["end"] - 1)}

    with viewing(ewe, model=saved, labels=Path("more.csv")) as client:
        with_model(client).post("edit", add=[["ewe", NOON + 35, NOON + 55, "walk"]])
        client.post("fit")
        assert accuracy(states_shown(client)[0]) > 0.9  # Adapting to one behaviour keeps the others.


def test_the_guess_is_that_of_the_model_shown_until_a_behaviour_is_new_to_it(ewe):
    with viewing(ewe) as client:
        client.post("edit", add=[own for own in true_labels("ewe") if own[3] != "run"])
        client.post("fit")
        asked = client.post("next")
        states = client.get("window", tag="ewe", start=asked["start"] + 0.01, end=asked["end"] - 0.01)[
            "states"
        ]
        assert asked["probability"] == pytest.approx(np.mean(states["probs"], axis=0).max(), abs=1e-3)
        client.post("edit", add=[own for own in true_labels("ewe") if own[3] == "run"])
        assert "run" in {client.post("next")["guess"] for _ in range(10)}


def test_next_keeps_to_the_deployment_and_never_asks_twice(ewe):
    Path("ewe-labels.csv").write_text("tag,start,end,label\newe,70,75,\n")
    with viewing(ewe) as client:
        client.post("limit", tag="ewe", edge="start", time=NOON + 60)
        client.post("limit", tag="ewe", edge="end", time=NOON + 90)
        with pytest.raises(Refused, match="start before it ends"):
            client.post("limit", tag="ewe", edge="start", time=NOON + 95)
    with viewing(ewe) as client:
        asked = []
        with pytest.raises(Refused, match="labelled or skipped"):
            while len(asked) < 30:
                asked.append(client.post("next"))
    assert (asked[0]["start"], asked[0]["guess"]) == (NOON + 70, None)
    seconds = [second for own in asked for second in np.arange(own["start"], own["end"]) - NOON]
    assert sorted(seconds) == list(range(60, 90))


def test_a_long_recording_is_sampled_but_keeps_its_labels(ewe, monkeypatch):
    monkeypatch.setattr(step_store, "TILE", 10)
    monkeypatch.setattr(step_store, "MOST_UNLABELLED", 50)
    labels = np.full(1000, -1)
    labels[[5, 500, 999]] = 0
    chosen = step_store.sampled(labels, seed=0)
    assert chosen.sum() == 80
    assert chosen[labels >= 0].all()


def test_states_are_named_merged_and_visited(ewe):
    with viewing(ewe, model=rtclassify.load(MODEL)) as client:
        for row in with_model(client).get("gallery"):
            assert {state_at((own["start"] + own["end"]) / 2) for own in row["examples"]} == {row["state"]}
        runs = [client.get("jump", tag="ewe", to="bout", state="run", time=NOON + t) for t in (0, 100, 299)]
        assert [round((own["start"] - NOON) / BOUT_S) for own in runs] == [2, 5, 2]
        assert client.get("jump", tag="ewe", to="bout", state="run", time=NOON, back=True)["number"] == 3
        client.post("name_state", old="rest", new="lying")
        client.post("save_model")
        assert rtclassify.load("ewe-model.json").states == ("lying", "walk", "run")
        client.post("name_state", old="run", new="Walk")
        assert set(states_shown(client)[0]) == {"lying", "walk"}
        client.post("save_model")
    merged = rtclassify.load("ewe-model.json")
    moving = classified(merged, ewe)[:, merged.states.index("walk")] > 0.5
    assert np.mean(moving == np.repeat(np.array(STATES) != "rest", BOUT_S)) > 0.9


def test_a_jump_finds_what_is_unlike_the_training_data(ewe):
    rows = np.loadtxt(ewe, delimiter=",", skiprows=1)
    rows[25 * 200 : 25 * 210, 1:] = [5, 0, 0]
    np.savetxt(ewe, rows, "%.3f", ",", header="time,ax,ay,az", comments="")
    with viewing(ewe, model=rtclassify.load(MODEL)) as client:
        found = with_model(client).get("jump", tag="ewe", to="unlike", time=NOON)
    assert found["start"] < NOON + 210 and found["end"] > NOON + 200


def test_dives_and_a_figure(ewe):
    whale, tag = rtclassify.load(EXAMPLES / "whale.json"), "simulated-whale"
    with viewing(EXAMPLES / f"{tag}.csv.gz", model=whale) as client:
        track = with_model(client).get("status")["tracks"][0]
        span = {"tag": tag, "start": track["start"], "end": track["end"]}
        client.post("edit", add=[[tag, 10, 60, "$x^{$ <b>"]])
        assert set(client.get("window", **span)["states"]["coarse_state"]) == {-1, 0, 1}
        wanted = span | {"channels": track["channels"], "colours": {whale.coarse_states[0]: "#123456"}}
        status, image = client.request("api/figure", json.dumps(wanted | {"format": "svg"}).encode())
    texts = {each.text for each in ElementTree.fromstring(image).findall(".//{*}text")}
    assert status == 200
    assert texts >= {*whale.states, *whale.coarse_states, "$x^{$ <b>", "depth (m)", "probability"}
    assert b"#123456" in image


def test_a_folder_with_a_bad_file_and_a_stations_state(ewe, tmp_path):
    (folder := tmp_path / "herd").mkdir()
    write_recording(folder / "ram.csv", states=["walk"])
    (folder / "broken.csv").write_text("time,ax,ay,az\n")
    with Bench(state_dir=tmp_path / "state") as bench:
        bench.send(
            [*packets("lamb", simulate([("run", 20)])), *packets("lamb", simulate([("run", 5)]), NOON + 60)]
        )
        bench.stop()
    with viewing(folder, tmp_path / "state") as client:
        status, lamb = client.get("status"), client.get("window", tag="lamb", start=NOON, end=NOON + 65)
    assert [track["tag"] for track in status["tracks"]] == ["ram", "lamb"]
    assert "broken.csv" in status["notices"][0]
    assert np.array(lamb["gaps"]) - NOON == pytest.approx(np.array([[20, 60]]), abs=1e-3)
    with pytest.raises(InputError, match=r"broken\.csv"), viewing(folder / "broken.csv"):
        pass

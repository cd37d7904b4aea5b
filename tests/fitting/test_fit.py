"""What `fit` says and records, whichever the method."""

import hashlib
import json
import logging
import shlex
import signal
import subprocess
import sys
import threading
import time

import numpy as np
import pytest

import rtclassify
from rtclassify import progress
from rtclassify.batch.recipe_files import load_recipe
from rtclassify.fitting.api import described
from rtclassify.fitting.descriptions import quantity_of
from rtclassify.fitting.evaluation.comparison import best_of, fit_candidates
from rtclassify.fitting.options import FitOptions, threaded_map

RATE = 16


def recording(path, sds, step_g=None, seed=0):
    """Simulated, with the given size of movement in each second."""
    rng = np.random.default_rng(seed)
    samples = np.repeat(sds, RATE)[:, None] * rng.normal(size=(RATE * len(sds), 3)) + [0, 0, 1]
    samples = (samples / step_g).round() * step_g if step_g else samples
    rows = np.column_stack([np.arange(len(samples)) / RATE, samples])
    np.savetxt(path, rows, "%.7f", ",", header="time,ax,ay,az", comments="")
    return path


@pytest.mark.parametrize("step_g", [1 / 256, 1 / 32])
def test_a_still_tags_zeros_and_flickers_are_one_state(tmp_path, step_g):
    kinds = np.repeat(np.tile([0, 1, 2, 1, 0, 3], 4), 25)
    path = recording(tmp_path / "turtle.csv", step_g * np.array([0, 0.19, 2, 10])[kinds], step_g)
    model = rtclassify.fit("activity", path)
    assert np.exp(model.emissions[0].floors["log_vedba"]) == pytest.approx(0.48 * step_g, rel=0.05)
    live = rtclassify.Classifier(model, lag="full")
    live.push(np.loadtxt(path, delimiter=",", skiprows=1)[:, 1:])
    states = live.flush().state
    assert [np.bincount(states[kinds == kind]).argmax() for kind in range(4)] == [0, 0, 1, 2]


def test_states_that_barely_differ_are_pointed_out_and_others_are_not(tmp_path):
    for sds, alike in (([0.05, 0.055], True), ([0.05, 0.2], False)):
        path = recording(tmp_path / "fish.csv", np.repeat(np.tile(sds, 6), 30))
        model = rtclassify.fit("activity", path, states=2, starts=2)
        assert ("barely differ" in " ".join(model.fit.warnings)) == alike
        assert not model.emissions[0].floors


def test_features_are_shown_in_physical_units(tmp_path):
    model = rtclassify.fit("activity", recording(tmp_path / "tag.csv", np.full(60, 0.1)), states=1)
    vedba, pitch, _, wiggliness = (quantity_of(each, model) for each in model.features)
    assert (vedba.name, vedba.show(np.log(0.25)), pitch.show(np.pi / 4)) == ("vedba", "0.25 g", "45°")
    sine = 0.3 * np.sin(2 * np.pi * 2 * np.arange(2 * RATE) / RATE)
    power = np.abs(np.fft.rfft(sine)[1:11]) ** 2
    assert (wiggliness.name, wiggliness.show(np.log(power.sum()))) == (
        "wiggliness (0-5 Hz RMS)",
        f"{sine.std():.3f} g",
    )


def test_the_recorded_command_gives_the_model_again_and_the_digest_ignores_it(cli, tmp_path):
    path = recording(tmp_path / "my tag.csv", np.repeat([0.02, 0.2] * 3, 20))
    cli("fit", "activity", path.name, "-o", "first.json", "--states", "2", "--seed", "4", cwd=tmp_path)
    model = rtclassify.load(tmp_path / "first.json")
    record = model.fit.provenance
    assert (record.command, record.seed) == ("rtclassify fit activity 'my tag.csv' --states 2 --seed 4", 4)
    assert [(each.name, each.sha256) for each in record.inputs] == [
        (path.name, hashlib.sha256(path.read_bytes()).hexdigest())
    ]
    cli(*shlex.split(record.command)[1:], "--output=again.json", cwd=tmp_path)
    assert (tmp_path / "again.json").read_bytes() == (tmp_path / "first.json").read_bytes()
    content = json.loads((tmp_path / "first.json").read_text())
    del content["fit"]["provenance"]
    (tmp_path / "bare.json").write_text(json.dumps(content))
    assert rtclassify.load(tmp_path / "bare.json").digest == model.digest


def test_the_real_sheep_forages_and_labels_choose_between_recipes(real_data):
    recipes = [load_recipe("sheep:ar-hsmm"), load_recipe("sheep")]
    paper, default = candidates = list(
        fit_candidates(
            recipes, [None], *described(real_data / "sheep", label="Behaviours"), FitOptions(errors=False)
        )
    )
    assert paper.fit.bic < default.fit.bic
    assert best_of(candidates) is default
    assert default.held_out["accuracy"] >= 0.8
    confusion, foraging = (
        np.array(default.held_out["confusion"]),
        default.held_out["states"].index("Foraging"),
    )
    assert confusion[foraging, foraging] > 0.9 * confusion[foraging].sum()


def test_threads_end_when_their_caller_stops():
    def work(number):
        while number:
            progress.checkpoint()
            time.sleep(0.001)

    before, results = set(threading.enumerate()), threaded_map(work, range(5))
    next(results)
    results.close()
    for thread in set(threading.enumerate()) - before:
        thread.join(30)
        assert not thread.is_alive()


def test_progress_is_logged_when_there_is_no_terminal(monkeypatch, caplog):
    monkeypatch.setattr(progress, "LOG_EVERY_S", 0.01)
    with caplog.at_level(logging.INFO, "rtclassify"):
        for number in progress.tracked(range(2), "Fitting", 2):
            deadline = time.monotonic() + 30
            while f"Fitting: {number} of 2 done" not in caplog.text:
                assert time.monotonic() < deadline
                time.sleep(0.01)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_ends_a_fit_that_would_take_hours_and_leaves_nothing(tmp_path, number):
    np.savetxt(tmp_path / "in.csv", np.random.default_rng(0).normal(size=50_000), header="x", comments="")
    (tmp_path / "slow.toml").write_text('states = 30\nstarts = 1000\nfeatures = [{ name = "x" }]')
    code = "from rtclassify import progress, __main__; progress.LOG_EVERY_S = 0.1; __main__.main()"
    with subprocess.Popen(
        [sys.executable, "-c", code, "fit", "slow.toml", "in.csv", "-o", "model.json"],
        cwd=tmp_path,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        try:
            assert any(line.startswith("Fitting") for line in process.stderr)
            process.send_signal(number)
            assert "Traceback" not in process.communicate(timeout=60)[1]
        finally:
            process.kill()
    assert process.returncode == 128 + number
    assert sorted(path.name for path in tmp_path.iterdir()) == ["in.csv", "slow.toml"]

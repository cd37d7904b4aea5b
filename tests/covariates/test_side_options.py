"""A covariate table means the same wherever it is read."""

import json

import numpy as np
import pandas as pd
import pytest

import rtclassify
from benchmarks.station_rig import NOON, Bench
from tests.engine import zoo

RECIPE = """
states = 2
starts = 2
features = [{ name = "x" }]
covariates = [{ name = "wind" }]
transition_covariates = ["%s"]
"""
# 23:00 in Sydney is noon UTC.
WEATHER = "time;wind\n21/12/2025 23:00:00;1,5\n21/12/2025 23:02:00;4,5\n"
READINGS = {"wind": [(NOON, 1.5), (NOON + 120, 4.5)]}


def fitted(folder, term, times, **options):
    x = np.random.default_rng(0).normal(np.arange(300) // 20 % 2 * 4)
    pd.DataFrame({"x": x} | times).to_csv(folder / "steps.csv", index=False)
    (folder / "recipe.toml").write_text(RECIPE % term)
    return rtclassify.fit(folder / "recipe.toml", folder / "steps.csv", **options)


@pytest.fixture
def weather(tmp_path):
    (tmp_path / "weather.csv").write_text(WEATHER)
    return tmp_path / "weather.csv"


@pytest.mark.parametrize(("settings", "late_s"), [({}, 0), ({"timezone": "+10:00"}, 3600)])
def test_a_station_reads_it_as_the_fit_did_unless_told_otherwise(tmp_path, weather, settings, late_s):
    times = {"time": NOON + np.arange(300)}
    model = fitted(tmp_path, "wind", times, covariates=weather, timezone="Australia/Sydney")
    rtclassify.save(model, tmp_path / "model.json")
    assert rtclassify.load(tmp_path / "model.json").digest == model.digest
    with Bench(model=tmp_path / "model.json", covariates=weather, **settings) as bench:
        assert bench.herd.covariates.readings() == {"wind": [(t + late_s, v) for t, v in READINGS["wind"]]}


@pytest.mark.parametrize("command", ["run", "simulate"])
def test_the_flags_that_its_errors_name_exist_and_work(tmp_path, weather, cli, command):
    (model := tmp_path / "model.json").write_text(json.dumps(zoo.content("covariates")))
    weather.write_text('time,wind\n01/02/2026 10:00,"1,500"\n')
    own = {
        "run": ["--check", "--zmq-pull", "tcp://127.0.0.1:*"],
        "simulate": ["--start", "2026-02-01T10:00Z"],
    }
    arguments = [command, model, "--covariates", weather, *own[command]]
    for flag, value in (("--decimal", ","), ("--date-order", "dmy")):
        assert flag in cli(*arguments, fails=True).stderr
        arguments += [flag, value]
    cli(*arguments)


def test_a_constant_wins_over_the_table(tmp_path, weather, cli):
    (model := tmp_path / "model.json").write_text(json.dumps(zoo.content("covariates")))
    start = ["--start", "2025-12-21T23:00Z", "--steps", 5, "--covariates", weather]
    lines = cli("simulate", model, *start, "--set", "wind=7").stdout.splitlines()
    assert {line.split(",")[lines[0].split(",").index("wind")] for line in lines[1:]} == {"7"}


@pytest.mark.parametrize(
    ("times", "options", "effects", "said"),
    [
        ({}, {}, 0, "has no times"),
        ({}, {"rate": 1}, 0, "has no times"),
        ({"time": np.arange(300)}, {}, 2, "0 s is taken as midnight"),
        ({"time": NOON + np.arange(300)}, {}, 2, None),
    ],
)
def test_the_time_of_day_needs_times(tmp_path, times, options, effects, said):
    model = fitted(tmp_path, "time_of_day", times, **options)
    assert len(model.process.effects) == effects
    assert [said in each for each in model.fit.warnings if "time_of_day" in each] == [True] * bool(said)

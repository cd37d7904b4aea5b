"""The commands that take a model or a recipe, as a user runs them."""

import csv
import json
import os
import pkgutil
import subprocess
import sys

import numpy as np
import pytest

import rtclassify
from rtclassify.batch.recipe_files import load_recipe
from rtclassify.cli import commands
from rtclassify.demo import data_folder
from rtclassify.pipeline.offline import decode
from rtclassify.recipes import built_in
from rtclassify.simulation.steps import simulate_steps
from tests.engine import zoo

SHEEP = [data_folder() / f"simulated-sheep-{k}.csv.gz" for k in (1, 2, 3)]
MODEL = data_folder() / "sheep.json"


def table(text):
    return list(csv.DictReader(text.splitlines()))


def test_a_table_of_features_stands_in_for_its_recording(cli, tmp_path):
    cli("features", MODEL, SHEEP[0], "-o", tmp_path / "features.csv")
    direct = table(cli("classify", MODEL, SHEEP[0]).stdout)
    assert list(direct[0]) == ["tag", "time", "state", "p_grazing", "p_resting", "p_running", "p_walking"]
    assert table(cli("classify", MODEL, tmp_path / "features.csv").stdout) == direct


@pytest.mark.parametrize("raw", [[], ["--raw"]])
def test_a_simulated_whale_is_recognised(cli, tmp_path, raw):
    whale, path = data_folder() / "whale.json", tmp_path / "simulated.csv"
    cli("simulate", whale, "--steps", 1500, "-o", path, *raw)
    found = rtclassify.evaluate(whale, path)
    assert found["accuracy"] > 0.93
    assert found["recall"]["surface"] > 0.95


@pytest.mark.parametrize("kind", zoo.KINDS)
def test_every_kind_of_model_recognises_its_own_simulation(kind):
    model = zoo.model(kind)
    steps, states, _ = simulate_steps(model, 6000)
    probs = decode(model, steps)[0].probs
    # Under the true model, the mean probability of the true state is the mean of the squared probabilities.
    assert probs[np.arange(6000), states].mean() == pytest.approx((probs**2).sum(axis=1).mean(), abs=0.02)
    assert probs.mean(axis=0) == pytest.approx(np.bincount(states) / 6000, abs=0.03)


def test_evaluate_leaves_each_file_out_and_maps_labels(cli):
    found = json.loads(cli("evaluate", "activity", *SHEEP, "--map", "running=walking", "--json").stdout)
    assert found["states"] == ["grazing", "resting", "walking"]
    assert [each["group"] for each in found["by_group"]] == [path.name for path in SHEEP]
    assert found["accuracy"] == np.trace(found["confusion"]) / found["steps"] > 0.9
    assert (found["lag_s"], found["delay_s"]) == (10, 12)
    assert found["by_lag"][0]["accuracy"] < found["by_lag"][-1]["accuracy"]


def test_a_range_of_states_is_compared(cli, tmp_path):
    result = cli(
        "fit",
        "activity",
        SHEEP[0],
        "--unsupervised",
        "--states",
        "1..3",
        "--starts",
        2,
        "-o",
        tmp_path / "m.json",
    )
    assert "favour too many states" in result.stdout
    assert rtclassify.load(tmp_path / "m.json").states == ("state1", "state2", "state3")


def test_raw_bursts_and_a_weather_table_fit_and_classify(cli, tmp_path):
    rng, start = np.random.default_rng(0), 1_780_000_000
    wind = rng.uniform(0, 8, 20)
    active = rng.random(600) < np.repeat(wind, 32)[:600] / 9
    times = start + 112 * np.arange(600)[:, None] + np.arange(20) / 20
    samples = rng.normal(size=(600, 20, 3)) * np.where(active, 0.3, 0.01)[:, None, None] + [0, 0, 1]
    bursts, weather, model = tmp_path / "eagle.csv", tmp_path / "weather.csv", tmp_path / "eagle.json"
    np.savetxt(
        bursts,
        np.column_stack([times.ravel(), samples.reshape(-1, 3)]),
        "%.4f",
        ",",
        header="time,ax,ay,az",
        comments="",
    )
    np.savetxt(
        weather,
        np.column_stack([start + 112 * 32 * np.arange(20), wind]),
        "%.2f",
        ",",
        header="time,Wind (m/s)",
        comments="",
    )
    cli("fit", "eagle", bursts, "--covariates", weather, "--starts", 2, "-o", model)
    effects = rtclassify.load(model).process.effects["wind"]
    assert effects[0][1] > 0.3 > -0.3 > effects[1][0]
    rows = table(cli("classify", model, bursts, "--covariates", weather).stdout)
    assert [row["state"] == "high" for row in rows] == active.tolist()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["fit", "activty", SHEEP[0], "-o", "m.json"], "no recipe 'activty'"),
        (["fit", "sheep:hsm", SHEEP[0], "-o", "m.json"], "no variant 'hsm'. It has correlated, hmm, hsmm"),
        (["fit", "typo.toml", SHEEP[0], "-o", "m.json"], "Did you mean `hop_s`"),
        (["fit", "whale", SHEEP[0], "-o", "m.json"], "Dives are found from 'depth'"),
        (["fit", "activity", SHEEP[0], "-o", "m.json", "--states", "2"], "there are 4 labels"),
        (["classify", SHEEP[0], MODEL], "not a model file"),
        (["classify", MODEL, SHEEP[0], "--lag", "soon"], "Give a number of seconds"),
        (["evaluate", "activity", SHEEP[0]], "two or more labelled groups"),
        (["simulate", MODEL, "--raw"], "Leave out --raw"),
    ],
)
def test_mistakes_are_explained_and_leave_nothing_behind(cli, tmp_path, arguments, message):
    (tmp_path / "typo.toml").write_text(built_in()["activity"].read_text().replace("hop_s", "hops_s"))
    assert message in cli(*arguments, fails=True, cwd=tmp_path).stderr
    assert [path.name for path in tmp_path.iterdir()] == ["typo.toml"]


def test_the_built_in_recipes_are_listed_and_valid(cli):
    names = [line.split()[0] for line in cli("recipes").stdout.splitlines()]
    assert names == sorted(
        "activity behaviour sheep whale albatross eagle blacktip whitetip sleep two-axes".split()  # noqa: SIM905
    )
    assert all(load_recipe(name).description for name in names)


def test_help_has_examples_and_loads_nothing_heavy():
    names = [module.name for module in pkgutil.iter_modules(commands.__path__)]
    program = f"""
import sys
from typer.testing import CliRunner
from rtclassify.cli.main import build_app
for name in {names}:
    assert f"rtclassify {{name}}" in CliRunner().invoke(build_app([]), [name, "--help"]).output, name
assert not {{"numpy", "numba", "pyarrow", "zmq"}} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", program], check=True)


def test_a_table_of_features_at_another_step_sets_a_fits_step_and_is_refused_by_another_model(cli, tmp_path):
    path, rng = tmp_path / "table.csv", np.random.default_rng(0)
    rows = np.column_stack([5 * np.arange(400), rng.normal(size=(400, 4))])
    np.savetxt(
        path, rows, "%.4f", ",", header="time,log_vedba,pitch,log_pitch_sd,log_wiggliness", comments=""
    )
    assert rtclassify.fit("activity", path, states=1).step_s == 5
    assert "5 s apart, and a step is 1 s" in cli("classify", MODEL, path, fails=True).stderr


def test_a_dives_type_grows_certain_as_it_goes_on_and_ends_as_its_record(cli, tmp_path):
    whale, recording = data_folder() / "whale.json", data_folder() / "simulated-whale.csv.gz"
    rows = table(
        cli(
            "classify", whale, recording, "--lag", 0, "--coarse-probs", "--dives", tmp_path / "dives.csv"
        ).stdout
    )
    longest = max(table((tmp_path / "dives.csv").read_text()), key=lambda dive: float(dive["duration_s"]))
    during = [
        row
        for row in rows
        if 0 <= float(row["time"]) - float(longest["start"]) < float(longest["duration_s"]) - 1
    ]
    assert float(during[0]["coarse_p_long"]) < 0.3 < 0.9 < float(during[-1]["coarse_p_long"])
    assert longest["state"] == during[-1]["coarse_state"] == "long"
    assert {row["coarse_state"] + row["coarse_p_long"] for row in rows if row["state"] == "surface"} == {""}


def test_a_station_accepts_a_model_of_counts_though_they_cannot_be_resampled(cli, tmp_path):
    features = [{"name": name, "statistic": "mean", "of": "activity"} for name in "xy"]
    rtclassify.save(zoo.model("markov", features=features, rate=1 / 60, hop_s=60), tmp_path / "counts.json")
    assert (
        "are valid"
        in cli("run", tmp_path / "counts.json", "--zmq-pull", "tcp://127.0.0.1:*", "--check").stdout
    )


def test_names_print_on_a_terminal_that_knows_only_ascii(cli):
    arguments = ("evaluate", MODEL, SHEEP[0], "--map", "running=løber")
    assert r"l\xf8ber" in cli(*arguments, env=os.environ | {"PYTHONIOENCODING": "ascii"}).stdout

"""--axes, a calibration and a model never disagree in silence."""

import io

import numpy as np
import pandas as pd
import pytest

import rtclassify
from benchmarks.station_rig import Bench, packets, wander
from tests.station.helpers import decided, expected

SAMPLES = wander(120) + np.array([0.2, 0.5, 0])
AXES = ("--axes", "y,-x,z")
RECIPE = """
states = 2
starts = 2
features = [{ name = "surge", statistic = "mean", of = "ax" }, { name = "sd", statistic = "sd", of = "az" }]
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory, cli):
    folder = tmp_path_factory.mktemp("axes")
    pd.DataFrame(SAMPLES, columns=["ax", "ay", "az"]).assign(time=np.arange(3000) / 25).to_csv(
        folder / "tag.csv", index=False
    )
    (folder / "recipe.toml").write_text(RECIPE)
    cli("fit", "recipe.toml", "tag.csv", *AXES, "-o", "model.json", cwd=folder)
    return folder


@pytest.mark.parametrize("axes", ["", 'axes = "y, -x, z"'])
def test_axes_are_mapped_once_and_after_the_offsets(folder, cli, axes):
    (folder / "own.toml").write_text(f"offset = [0, 0.1, 0]\n{axes}")
    out = cli("features", "recipe.toml", "tag.csv", *AXES, "--calibration", "own.toml", cwd=folder).stdout
    np.testing.assert_allclose(
        pd.read_csv(io.StringIO(out)).surge, SAMPLES[:, 1].reshape(-1, 25).mean(1) - 0.1
    )


def test_axes_that_contradict_a_calibration_are_refused(folder, cli):
    (folder / "other.toml").write_text('axes = "x,-y,-z"')
    command = ("classify", "model.json", "tag.csv", "--calibration", "other.toml")
    assert "Leave out --axes" in cli(*command, *AXES, fails=True, cwd=folder).stderr
    assert "axes" not in cli(*command, cwd=folder).stderr


@pytest.mark.parametrize("command", ["classify", "features"])
def test_a_model_remembers_its_axes(folder, cli, command):
    assert "pass --axes y,-x,z" in cli(command, "model.json", "tag.csv", cwd=folder).stderr
    for axes in ("y,-x,z", "x,y,z"):
        assert "axes" not in cli(command, "model.json", "tag.csv", "--axes", axes, cwd=folder).stderr


def test_a_station_says_so_too_and_takes_the_axes(folder, cli):
    model = folder / "model.json"
    check = ("run", model, "--check", "--zmq-pull", "tcp://127.0.0.1:*")
    assert "pass --axes y,-x,z" in cli(*check).stderr and "axes" not in cli(*check, *AXES).stderr
    with Bench(model=model, axes="y,-x,z") as bench:
        bench.send(packets("seal", SAMPLES))
    assert decided(bench.messages) == expected(
        SAMPLES, model, calibration=rtclassify.Calibration(axes="y,-x,z"), odba=True
    )


def test_a_dead_axis_stays_out_of_the_others(folder):
    model, samples = rtclassify.load(folder / "model.json"), SAMPLES * [np.nan, 1, 1]
    turned = rtclassify.Classifier(model, calibration=rtclassify.Calibration(axes="y,-x,z")).push(samples)
    np.testing.assert_array_equal(
        turned.probs, rtclassify.Classifier(model).push(samples[:, [1, 0, 2]]).probs
    )
    assert len(turned) == 120

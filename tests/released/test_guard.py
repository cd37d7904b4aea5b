"""What was released keeps working. The files in version-1/ are the release's own: never regenerate them."""

import io
import pickle
import tarfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import rtclassify
from benchmarks.station_rig import NOON
from rtclassify.batch.recipe_files import load_recipe
from rtclassify.cli import read_options
from rtclassify.cli.main import build_app
from tests.released import interface

RELEASE = Path(__file__).parent / "version-1"
FACTS = set((RELEASE / "interface.txt").read_text().splitlines())
BUILT_IN = sorted(line.removeprefix("built-in ") for line in FACTS if line.startswith("built-in "))
RECIPES = [name for name in BUILT_IN if ":" not in name]


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    folder = tmp_path_factory.mktemp("stored")
    with tarfile.open(RELEASE / "stored.tar.xz") as archive:
        for member in archive:
            (folder / member.name).write_bytes(archive.extractfile(member).read())
    return folder


def test_all_that_was_released_is_still_offered(tmp_path):
    assert interface.broken(FACTS, interface.offered(tmp_path)) == []


def test_the_guard_notices_a_removed_flag():
    app = build_app(["inspect"])
    (inspect,) = app.registered_commands
    inspect.callback = read_options.with_read_options(
        inspect.callback.__wrapped__, set(read_options.FLAGS) - {"axes"}
    )
    released = {line for line in FACTS if "command inspect" in line}
    assert interface.broken(released, set(interface.commands(app))) == ["command inspect: --axes"]


def test_the_guard_notices_a_new_demand_of_an_old_function_only():
    added = {"needs python load: mode", "python new", "needs python new: path"}
    assert interface.broken(FACTS, FACTS | added) == ["needs python load: mode"]


@pytest.mark.parametrize("name", BUILT_IN)
def test_a_recipe_still_loads(stored, name):
    stem, colon, variant = name.partition(":")
    assert load_recipe(f"{stored / stem}.toml{colon}{variant}").name == name


@pytest.mark.parametrize("start", ["model", "snapshot", "pickle"])
@pytest.mark.parametrize("name", RECIPES)
def test_what_was_stored_gives_the_decisions_that_it_gave(stored, name, start):
    model, kept = rtclassify.load(stored / f"{name}.json"), np.load(stored / f"{name}.npz")
    if start == "model":
        live = rtclassify.Classifier(model, rate=float(kept["rate"]))
    elif start == "snapshot":
        wind = {"wind": rtclassify.CovariateSeries([(NOON, 2.0), (NOON + 3000, 5.0)])}
        live = rtclassify.Classifier.restore(model, (stored / f"{name}.snapshot").read_bytes(), wind)
    else:
        live = pickle.loads((stored / f"{name}.pickle").read_bytes())
    out = rtclassify.Decisions.concatenate([live.push(kept["rows"]), live.flush()])
    expected = kept["fresh" if start == "model" else "resumed"]
    assert live.model.digest == kept["digest"] and len(expected) > 2
    np.testing.assert_allclose(np.column_stack([out.time, out.state, out.probs]), expected, rtol=0, atol=1e-9)


def test_a_calibration_gives_the_features_that_it_gave(stored, cli):
    calibration = ("--calibration", stored / "calibration.toml")
    found = cli("features", stored / "albatross.json", stored / "tag.csv", *calibration).stdout
    pd.testing.assert_frame_equal(pd.read_csv(io.StringIO(found)), pd.read_csv(stored / "calibrated.csv"))

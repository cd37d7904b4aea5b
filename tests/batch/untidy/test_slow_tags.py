"""Slow, sparse and two-axis tags."""

import json
from pathlib import Path

import numpy as np
import pytest
from msgspec.structs import replace

import rtclassify
from rtclassify.batch.binning import binned
from rtclassify.batch.recipe_files import load_recipe
from rtclassify.batch.slow_tags import samples_in, suited_to
from rtclassify.blocks import Block
from rtclassify.features.plan import Plan
from rtclassify.features.source import Source
from rtclassify.recordings.notes import Notes
from tests.batch.untidy.helpers import COUNTS, advised, ewe, read, save
from tests.recordings.helpers import START


@pytest.mark.parametrize(("rate", "step_s"), [(1, 5), (1 / 30, 120)])
def test_slow_tags_are_fitted_at_a_longer_step(run, rate, step_s):
    save("slow.csv", ewe(rate=rate, rows=60))
    assert f"a step is {step_s} s" in run("fit activity slow.csv -o slow.json")
    assert rtclassify.load("slow.json").step_s == step_s
    assert json.loads(run("evaluate slow.json slow.csv --json"))["accuracy"] > 0.9


@pytest.mark.parametrize("name", ["activity", "behaviour", "sheep", "blacktip", "two-axes"])
@pytest.mark.parametrize("rate", [1 / 900, 1 / 45, 0.1, 0.5, 0.99, 1, 2, 2.5, 3, 4, 5, 25])
def test_general_recipes_can_be_computed_at_any_rate(name, rate):
    recipe, note = suited_to(load_recipe(name), rate)
    assert bool(note) == (recipe != load_recipe(name))
    assert not note or rate < 5
    assert suited_to(recipe, rate)[0] == recipe
    samples = samples_in(recipe.hop_s, rate)
    assert samples / recipe.hop_s == pytest.approx(rate, rel=0.21)
    Plan(recipe, recipe.features, samples / recipe.hop_s)


def test_a_recipe_that_is_wrong_at_any_rate_is_not_mended():
    recipe = load_recipe("activity")
    wrong = replace(recipe, features=tuple(replace(each, window_s=0.3) for each in recipe.features))
    assert suited_to(wrong, 10) == (wrong, "")


@pytest.mark.parametrize(("missing", "blank"), [("ax", False), ("az", True)])
def test_a_missing_axis_is_named_with_a_recipe_that_works(run, model, missing, blank):
    columns = ewe() | {missing: np.full(7200, "")}
    save("two.csv", {name: own for name, own in columns.items() if blank or name != missing})
    recipe = advised(run, "fit activity two.csv -o m.json", f"no readings of {missing}.*`(.*)`")
    assert advised(run, f"classify {model} two.csv", "`(.*)`") == recipe
    run(f"fit {recipe} two.csv -o m.json")
    assert json.loads(run("evaluate m.json two.csv --json"))["accuracy"] > 0.95


def test_counts_of_different_epochs_are_summed(run):
    Path("counts.toml").write_text(COUNTS.format(60))
    counts = np.random.default_rng(0).poisson(40, 400)
    save("wrists/a.csv", {"time": START + 30 * np.arange(400), "activity": counts})
    save("wrists/b.csv", {"time": START + 60 * np.arange(200), "activity": counts[::2] + counts[1::2]})
    assert "summed to 60 s" in run("features counts.toml wrists -o features.csv")
    values = np.array([float(row["log_count"]) for row in read("features.csv")]).reshape(2, 200)
    np.testing.assert_allclose(np.expm1(values), [counts[::2] + counts[1::2]] * 2)


def test_irregular_readings_are_averaged_within_each_step(run):
    Path("counts.toml").write_text(COUNTS.format(600))
    rng = np.random.default_rng(0)
    times, values = START + np.cumsum(rng.integers(60, 700, 300)), rng.integers(1, 255, 300)
    save("fish.csv", {"time": times, "activity": values})
    assert "averaged" in run("features counts.toml fish.csv -o features.csv")
    expected = [values[times // 600 == step].mean() for step in np.unique(times // 600)]
    np.testing.assert_allclose([np.expm1(float(row["log_count"])) for row in read("features.csv")], expected)


@pytest.mark.parametrize("chunk", [3, 7, 100])
def test_sums_do_not_depend_on_blocks_and_a_partial_epoch_is_unobserved(chunk):
    times = np.delete(15.0 * np.arange(24), 5)
    blocks = [
        Block("a", ("activity",), np.ones((len(own), 1)), own[0], 1 / 15, own)
        for own in np.split(times, range(chunk, len(times), chunk))
    ]
    source = Source(sampling=load_recipe("sleep").source().sampling, rate=1 / 60)
    sums = np.concatenate([block.samples[:, 0] for block in binned(blocks, source, Notes("", quiet=True))])
    np.testing.assert_array_equal(sums, [4, np.nan, 4, 4, 4, 4])

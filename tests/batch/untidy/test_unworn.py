"""Time off the wrist is unobserved."""

import re
from pathlib import Path

import numpy as np
import pytest

import rtclassify
from rtclassify.batch.unworn import Wear
from rtclassify.blocks import Block
from rtclassify.budgets.sleep import unworn
from tests.batch.untidy.helpers import COUNTS, read, save
from tests.recordings.helpers import START


@pytest.fixture
def wrist(run):
    """Counts with three hours off the wrist and one asleep, and a model of them."""
    Path("counts.toml").write_text(COUNTS.format(60))
    counts = np.random.default_rng(0).poisson(np.tile(np.repeat([3, 200], 60), 8))
    counts[200:380], counts[290], counts[600:660] = 0, 5, 0
    counts[[199, 380]] = 9
    save("wrist.csv", {"time": START + 60 * np.arange(960), "activity": counts})
    run("fit counts.toml wrist.csv -o wrist.json")
    return counts


def test_unworn_time_is_unobserved_in_budgets(run, wrist):
    assert "3.0 h have no decisions, as not worn" in run("classify wrist.json wrist.csv -o states.csv")
    assert len(read("states.csv")) == 960 - 180
    assert re.search(r"\b10800\b", run("budget states.csv --by all"))


@pytest.mark.parametrize("chunk", [1, 50, 960])
def test_wear_is_judged_alike_however_counts_arrive(wrist, chunk):
    model = rtclassify.load("wrist.json")
    live, worn = rtclassify.Classifier(model), []
    blocks = [
        Block("a", ("activity",), wrist[k : k + chunk, None].astype(float), START + 60 * k, 1 / 60)
        for k in range(0, 960, chunk)
    ]
    wear = Wear(model, blocks[0])
    for block in [*blocks, None]:
        worn += [own for _, own in wear.push(block, live.push_block(block) if block else live.flush())]
    np.testing.assert_array_equal(~np.concatenate(worn), unworn(wrist, np.zeros(960, int), 60, 5400))

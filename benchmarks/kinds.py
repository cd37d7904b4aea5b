"""The cost per sample of each paper's model at the paper's own settings, against the basic one."""

import msgspec
import numpy as np

import rtclassify
from benchmarks.timing import Row, fastest
from rtclassify.batch.recipe_files import load_recipe
from rtclassify.blocks import ACCELERATION, MAGNETOMETER, Block
from rtclassify.fitting.data.blank import BlankBuilder, state_names
from rtclassify.fitting.data.dataset import Dataset, Part
from rtclassify.fitting.likelihood.starts import as_semi_markov
from rtclassify.pipeline.extraction import open_stream

SAMPLES = 400_000
CHANNELS = (*ACCELERATION, *MAGNETOMETER, "depth", "activity")
RATES = {
    "activity": 25,
    "sheep": 40,
    "whale": 50,
    "albatross": 25,
    "eagle": 20,
    "blacktip": 25,
    "whitetip": 25,
    "sleep": 1 / 60,
}


def recording(recipe, rate):
    """Noise, with dives of a minute; in bursts if the recipe has them."""
    rng, row = np.random.default_rng(0), np.arange(SAMPLES)
    samples = np.column_stack(
        [rng.normal(0, 0.2, (SAMPLES, 6)), row / rate % 70 > 10, rng.poisson(3, SAMPLES) ** 3]
    )
    samples += [0, 0, 1, 20, 0, -40, 0, 0]
    times = row // rate * recipe.burst_interval_s + row % rate / rate if recipe.burst_interval_s else None
    return Block("tag", CHANNELS, samples, 0.0, rate, times)


def unfitted(recipe, block):
    """The recipe's model with unit parameters, which cost what any others do."""
    recipe = msgspec.structs.replace(recipe, rate=block.rate)
    steps = open_stream(recipe.source(), recipe.covariates, block).push_block(block).T.copy()
    first = len(steps) - len(recipe.covariates)
    steps[first:] = np.arange(steps.shape[1]) % 2
    none = np.zeros(steps.shape[1], int)
    parts = (Part("", "", "", False),)
    data = Dataset(
        source=recipe.source(),
        covariates=recipe.covariates,
        steps=steps,
        labels=none - 1,
        part_of=none,
        parts=parts,
        group_of=none,
        group_names=("",),
    )
    model = BlankBuilder(recipe, data).model(state_names(recipe.states))
    return (
        as_semi_markov(model, recipe.dwell, recipe.table_steps) if recipe.process == "semi_markov" else model
    )


def rows():
    runs = []
    for name, rate in RATES.items():
        recipe = load_recipe(name)
        block = recording(recipe, rate)
        model = unfitted(recipe, block)
        own = np.ascontiguousarray(block.samples[:, [CHANNELS.index(channel) for channel in model.channels]])
        block = Block("tag", model.channels, own, 0.0, rate, block.times)
        runs.append(lambda model=model, block=block: rtclassify.Classifier(model).push_block(block))
    seconds = fastest(*runs, rounds=5)
    yield Row("`activity`, the basic model, at 25 Hz", f"{seconds[0] / SAMPLES * 1e9:.0f} ns a sample")
    for name, own in list(zip(RATES, seconds, strict=True))[1:]:
        yield Row(f"`{name}`", f"{own / seconds[0]:.1f}x that, a sample", "at most 3x", own / seconds[0] <= 3)

"""Learning, and adapting, from minutes of labels."""

import dataclasses
import time

import numpy as np

from benchmarks.accuracy import sets
from benchmarks.timing import Row
from rtclassify.batch.recipe_files import load_recipe
from rtclassify.features.steps import FIRST
from rtclassify.fitting.methods import fit_dataset
from rtclassify.fitting.options import FitOptions

STRETCH_STEPS, STRETCHES, SEEDS = 5, 100, 3
OWN_STEPS = 120


def stretches(data, starts):
    """The steps from each start on, as far as its series and its label last."""
    bout = np.cumsum((data.steps[FIRST] > 0) | (np.diff(data.labels, prepend=-1) != 0))
    steps = np.minimum(starts[:, None] + np.arange(STRETCH_STEPS), len(data) - 1)
    return list(dict.fromkeys(steps[bout[steps] == bout[starts, None]].tolist()))


def labelled_at(data, steps):
    labels = np.full(len(data), -1)
    labels[steps] = data.labels[steps]
    return dataclasses.replace(data, labels=labels)


def few():
    for name in sets.SETS:
        data, found, everything = sets.dataset(name), [], np.ones(len(sets.dataset(name)), bool)
        for seed in range(SEEDS):
            starts = np.random.default_rng(seed).choice(np.flatnonzero(data.labels >= 0), STRETCHES)
            shown = labelled_at(data, stretches(data, starts))
            model = fit_dataset(load_recipe("behaviour"), shown.subset(everything), FitOptions(seed=seed))
            rest = dataclasses.replace(data, labels=np.where(shown.labels >= 0, -1, data.labels))
            found.append(sets.pooled(name, [sets.outcome(model, rest, everything)])["macro_f1"])
        yield Row(f"{name}, macro-F1 from {STRETCHES} random stretches of 5 s", f"{np.mean(found):.3f}")


def adapting():
    """Labels come from the first half of an individual's record, and the second half is scored."""
    took = []
    for name in sets.SETS:
        data, found = sets.dataset(name), {"before": [], "after": []}
        lacking = {"before": [], "after": []}
        for group, model in enumerate(sets.models(name)):
            own = np.flatnonzero((data.group_of == group) & (data.labels >= 0))
            later = (data.group_of == group) & (np.arange(len(data)) >= own[len(own) // 2])
            steps = stretches(data, np.random.default_rng(group).permutation(own[: len(own) // 2]))
            steps = [step for step in steps if not later[step]][:OWN_STEPS]
            shown, began = (
                labelled_at(data, steps).subset((data.group_of == group) & ~later),
                time.process_time(),
            )
            adapted = fit_dataset(load_recipe("behaviour"), shown, FitOptions(init=model))
            took.append(time.process_time() - began)
            for when, each in (("before", model), ("after", adapted)):
                found[when].append(outcome := sets.outcome(each, data, later))
                right = outcome.probs.argmax(axis=1) == outcome.truth
                lacking[when].extend(right[~np.isin(outcome.truth, data.labels[steps])])
        before, after = (sets.pooled(name, each)["macro_f1"] for each in found.values())
        recalls = " to ".join(f"{np.mean(each):.2f}" for each in lacking.values())
        measured = f"macro-F1 {before:.3f} to {after:.3f}; recall of behaviours not in them {recalls}"
        yield Row(f"{name}, adapted to 2 min of an individual's labels", measured)
    yield Row("adapting", f"{np.median(took):.1f} s")

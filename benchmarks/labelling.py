"""100 suggested stretches of 5 s against 100 at random, with each data set's own labels as the answers.

RTCLASSIFY_DATA=FOLDER python -m benchmarks.labelling [--seeds 10] [seals] [cows] [gulls]

As a person would, it answers each stretch with one label, the commonest there. Where the data have none, the
question is spent and unanswered. `behaviour` is then fitted, and scored at its own lag on all the labelled
steps that were not asked. It takes about four minutes.
"""

import argparse
import logging
from dataclasses import replace

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.accuracy.sets import dataset
from benchmarks.timing import Row
from rtclassify.batch.recipe_files import load_recipe
from rtclassify.features.spec import whole_steps
from rtclassify.features.steps import KIND, MISSING, TIME
from rtclassify.fitting.methods import fit_dataset
from rtclassify.fitting.metrics import agreement
from rtclassify.fitting.options import FitOptions
from rtclassify.fitting.suggestion.candidates import runs_of, tiles_in
from rtclassify.fitting.suggestion.choice import steps_in, suggest
from rtclassify.pipeline.offline import decode
from rtclassify.recordings.labels.sheet import Span

TARGETS = {"seals": 0.69, "cows": 0.92, "gulls": 0.90}
LENGTH_S = 5
ROUNDS = (40, 20, 20, 20)


def answered(data, asked):
    labels = np.full(len(data), -1)
    for span in asked:
        inside = steps_in(data, [span])
        labels[inside] = np.bincount(data.labels[inside] + 1).argmax() - 1
    return replace(data, labels=labels)


def suggested(data, seed, rounds=ROUNDS):
    asked = []
    for count in rounds:
        asked += suggest(answered(data, asked), count, LENGTH_S, seed, asked)
    return asked


def at_random(data, seed):
    tiles, time = tiles_in(runs_of(data, np.ones(len(data), bool)), LENGTH_S), data.steps[TIME]
    tiles = tiles.take(np.random.default_rng(seed).permutation(len(tiles))[: sum(ROUNDS)])
    return [
        Span(data.parts[data.part_of[first]].tag, time[first], time[stop - 1] + 1, "")
        for first, stop in zip(tiles.first, tiles.stop, strict=True)
    ]


def macro_f1(data, asked, seed):
    taught = answered(data, asked).subset(np.ones(len(data), bool))
    model = fit_dataset(load_recipe("behaviour"), taught, FitOptions(seed=seed))
    states = decode(model, data.steps_for(model), whole_steps(model.lag_s, model.step_s))[0].state
    decided = np.array([data.label_names.index(name) for name in model.states])[states]
    seen = data.steps[KIND] != MISSING
    scored = ((data.labels >= 0) & ~steps_in(data, asked))[seen]
    return agreement(data.label_names, data.labels[seen][scored], decided[scored])["macro_f1"]


def compared(name, data, seeds):
    ours, random = ([macro_f1(data, ask(data, s), s) for s in range(seeds)] for ask in (suggested, at_random))
    measured = f"{np.mean(ours):.3f} ({min(ours):.2f} to {max(ours):.2f}); at random {np.mean(random):.3f}"
    met = np.mean(ours) >= TARGETS[name] and np.mean(ours) > np.mean(random)
    return Row(f"{name}, macro-F1 from 100 stretches", measured, f"{TARGETS[name]}, and above random", met)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("sets", nargs="*", help=f"any of {', '.join(TARGETS)}; by default all")
    parser.add_argument("--seeds", type=int, default=10)
    arguments = parser.parse_args()
    logging.disable(logging.WARNING)
    print("| work | measured | target | |\n|---|---|---|---|", flush=True)
    with threadpool_limits(1):
        for name in arguments.sets or TARGETS:
            print(compared(name, dataset(name), arguments.seeds), flush=True)


if __name__ == "__main__":
    main()

"""The `behaviour` recipes on individuals that they were not fitted to, beside other classifiers.

RTCLASSIFY_DATA=FOLDER python -m benchmarks.accuracy [PART...]

Times are processor time on one thread. All the parts take about half an hour, and need the bench extra.
"""

import argparse
import logging
import os
import time

import numpy as np
from threadpoolctl import threadpool_limits

import rtclassify
from benchmarks.accuracy import rivals, sets
from benchmarks.accuracy.few_labels import adapting, few
from benchmarks.accuracy.misfit import SEAL_CHANNELS, misfit, samples_in
from benchmarks.station_rig import RATE
from benchmarks.timing import Row
from rtclassify.batch.recipe_files import load_recipe
from rtclassify.budgets.intervals import Margins
from rtclassify.fitting.evaluation.turning import turned_copies
from rtclassify.model.files import dumps

FIRST_RELEASE = {"seals": 0.713, "cows": 0.792, "gulls": 0.752, "people": 0.884}


def macro_f1(recipe):
    return np.array([sets.pooled(name, sets.outcomes(name, recipe))["macro_f1"] for name in sets.SETS])


def listed(scores):
    each = ", ".join(f"{name} {score:.3f}" for name, score in zip(sets.SETS, scores, strict=True))
    return f"{np.mean(scores):.3f} ({each})"


def unseen():
    for name, least in FIRST_RELEASE.items():
        found, model = sets.pooled(name, sets.outcomes(name)), sets.models(name)[0]
        worst = min(found["f1"], key=found["f1"].get)
        measured = (
            f"macro-F1 {found['macro_f1']:.3f}, accuracy {found['accuracy']:.3f}, calibration error "
            f"{found['calibration_error']:.3f}; weakest: {worst}, F1 {found['f1'][worst]:.2f}"
        )
        work = f"{name}, at a delay of {model.delay_s + model.lag_s:g} s"
        yield Row(work, measured, f"{least - 0.01:.3f}", found["macro_f1"] >= least - 0.01)
    mean = macro_f1("behaviour").mean()
    yield Row("mean macro-F1", f"{mean:.3f}", "0.81", mean >= 0.81)


def rival_rows(title, votes_of):
    plain, smoothed = np.transpose([rivals.scored(name, votes_of(name)) for name in sets.SETS])
    yield Row(f"{title}, macro-F1", listed(plain))
    yield Row("the same, with its best moving mean", listed(smoothed))


def forest():
    yield from rival_rows("random forest", rivals.forest)


def minirocket():
    yield from rival_rows("MiniRocket with ridge regression", rivals.minirocket)


def loose():
    scores = {}
    for recipe in ("behaviour", "behaviour:loose"):
        for name in sets.SETS:
            copies = turned_copies(load_recipe(recipe), *sets.reading(name), sets.dataset(name, recipe))
            for kind, turned in copies.items():
                found = [each for data in turned for each in sets.outcomes(name, recipe, data)]
                scores.setdefault(f"`{recipe}` on tags {kind}", []).append(
                    sets.pooled(name, found)["macro_f1"]
                )
    *others, last = scores
    yield from (Row(work, listed(scores[work])) for work in others)
    least = macro_f1("behaviour").mean() - 0.08
    yield Row(last, listed(scores[last]), f"{least:.3f}", np.mean(scores[last]) >= least)


def small():
    ours, least = macro_f1("behaviour:small"), macro_f1("behaviour").mean() - 0.03
    yield Row("`behaviour:small`, macro-F1", listed(ours), f"{least:.3f}", ours.mean() >= least)
    found = [rivals.emlearn_forest(name) for name in sets.SETS]
    plain, smoothed = np.transpose(
        [rivals.scored(n, own.votes) for n, own in zip(sets.SETS, found, strict=True)]
    )
    yield Row("an emlearn forest on its features", listed(plain), "below ours", plain.mean() < ours.mean())
    yield Row("the same, with its best moving mean", listed(smoothed))
    sizes = "; ".join(f"{own.forest_bytes:,} against {own.our_bytes:,}" for own in found)
    yield Row("bytes of the forest against all our constants, by set", sizes)


def coverage(period_s):
    """Whether the interval holds the labelled share, and its width, for each individual, period and state."""
    for name in sets.SETS:
        names = sets.dataset(name).label_names
        for model, (truth, probs) in zip(sets.models(name), sets.outcomes(name), strict=True):
            errors, ones = model.details["budget_errors"], np.eye(len(names))
            pieces = np.array_split(np.arange(len(truth)), max(len(truth) // (period_s or len(truth)), 1))
            labelled, decided = (
                np.array([ones[own[piece]].mean(axis=0) for piece in pieces])
                for own in (truth, probs.argmax(axis=1))
            )
            margins = Margins(model.states, errors["periods_s"], errors["half_widths"])
            low, high = margins.around(names, decided, np.array(list(map(len, pieces))) * model.step_s)
            covered = (low - 1e-9 <= labelled) & (labelled <= high + 1e-9)
            for own, width in zip(covered.mean(axis=0), (high - low).mean(axis=0), strict=True):
                yield name, own, width


def budgets():
    for period_s in (None, 300, 60):
        names, covered, widths = map(np.array, zip(*coverage(period_s), strict=True))
        each = ", ".join(
            f"{n} {covered[names == n].mean():.0%} and {widths[names == n].mean():.2f}" for n in sets.SETS
        )
        yield Row(
            f"90% intervals for {f'{period_s} s' if period_s else 'all'} of an individual's time",
            f"cover {covered.mean():.1%}, mean width {widths.mean():.2f} ({each})",
            "83 to 97%",
            0.83 <= covered.mean() <= 0.97,
        )


def cost():
    began = time.process_time()
    model = rtclassify.fit("behaviour", sets.files_of("seals"), **sets.SETS["seals"])
    fit_s, megabytes = time.process_time() - began, len(dumps(model)) / 1e6
    yield Row("reading and fitting the eight seals", f"{fit_s:.0f} s", "60 s", fit_s < 60)
    yield Row("model file", f"{megabytes:.2f} MB", "2 MB", megabytes < 2)
    samples = np.vstack(samples_in(sets.files_of("seals")))[: 100 * RATE]
    tags = [rtclassify.Classifier(model) for _ in range(100)]

    def microseconds():
        began = time.process_time()
        for packet in samples.reshape(-1, RATE, len(SEAL_CHANNELS)):
            for tag in tags:
                tag.push(packet)
        return (time.process_time() - began) / (len(tags) * len(samples) / RATE) * 1e6

    least = min(microseconds() for _ in range(5))
    yield Row("live, 100 tags, packets of 1 s", f"{least:.0f} us a tag-second", "50 us", least < 50)


def main():
    parts = {
        part.__name__: part
        for part in (unseen, forest, minirocket, loose, small, few, adapting, budgets, misfit, cost)
    }
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; by default all")
    arguments = parser.parse_args()
    if not os.environ.get("RTCLASSIFY_DATA") or not set(arguments.parts) <= set(parts):
        parser.error(
            f"set RTCLASSIFY_DATA to the folder of real recordings, and name any of {', '.join(parts)}"
        )
    logging.disable(logging.WARNING)  # the station logs every alert
    print("| work | measured | target | |\n|---|---|---|---|", flush=True)
    with threadpool_limits(1):
        for name in arguments.parts or parts:
            for row in parts[name]():
                print(row, flush=True)


if __name__ == "__main__":
    main()

"""The tag's C beside `classify` on real recordings, and what it costs on emulated boards.

RTCLASSIFY_DATA=FOLDER python -m benchmarks.firmware [agreement] [cost] [month] [--models FOLDER]

Fitting takes most of its few minutes. With --models, the fitted models are kept there for the next run.
"""

import argparse
import itertools
import logging
import os
import tempfile
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

import rtclassify
from benchmarks.firmware_rig import HOST, M0, M4F, Tag, agreement
from benchmarks.timing import Row
from rtclassify.firmware.desk import desk_decisions
from rtclassify.firmware.footprint import linked_footprint
from rtclassify.firmware.program import Program
from rtclassify.fitting.api import described

SETS = {
    "seals": {"rate": 25, "label": "type", "ignore_labels": "Other", "group": "folder"},
    "cows": {"group": "folder"},
    "gulls": {"ignore_labels": ["other", "xflap_l"], "group": "folder"},
    "people": {"group": "folder"},
    "sheep": {"rate": 40, "label": "Behaviours"},
}
THREE_AXES = {"columns": "depth=-"}
RECIPES = ("behaviour:small", "behaviour", "behaviour:loose", "activity")
FOR_GRAZERS_RECIPE = ("seals", "cows", "sheep")
LEAST_SAME, MOST_ERROR = 0.999, 1e-3
MOST_FLASH, MOST_RAM, MOST_INSTRUCTIONS = 32 << 10, 6 << 10, 150_000
DAY_S = 86_400


def fitted(recipe, folder, models, name="", **options):
    path = models / f"{name or folder.name}-{recipe.replace(':', '-')}.json"
    if not path.exists():
        rtclassify.save(rtclassify.fit(recipe, folder, **options), path)
    return rtclassify.load(path)


def calls_of(blocks, model):
    """What a tag would have done: pushed its samples, and skipped the time between its stretches of them."""
    rows = np.vstack([block.samples[:, list(map(block.channels.index, model.channels))] for block in blocks])
    missed = np.round(np.diff(np.concatenate([block.row_times() for block in blocks])) * model.rate) - 1
    gaps = np.flatnonzero(missed)
    skips = [*missed[gaps].astype(int).tolist(), None]
    return list(itertools.chain(*zip(np.split(rows, gaps + 1), skips, strict=True)))


def recordings_of(folder, model, **options):
    inputs, _ = described(folder, **options)
    return [list(recording.blocks()) for recording in inputs.recordings(model.source)]


def against_classify(model, recordings):
    """The share of steps with the same state, and each step's largest error in a probability."""
    with tempfile.TemporaryDirectory() as folder:
        calls = [call for blocks in recordings for call in calls_of(blocks, model)]
        tag = Tag(Program.of(model), Path(folder), HOST).play(calls).decided
    parts = []
    for blocks in recordings:
        live = rtclassify.Classifier(model)
        parts += [*map(live.push_block, blocks), live.flush()]
    desk = rtclassify.Decisions.concatenate(parts)
    assert len(tag.state) == len(desk), f"the tag made {len(tag.state)} decisions, and the desk {len(desk)}"
    return float(np.mean(tag.state == desk.state)), np.abs(tag.probs - desk.probs).max(axis=1)


def agreement_row(work, same, errors):
    measured = f"{same:.3%} of {len(errors):,} steps; probabilities within {errors.max():.0e}"
    return Row(work, measured, "99.9%; 1e-3", bool(same >= LEAST_SAME and errors.max() <= MOST_ERROR))


def real_agreement(data, models):
    for name, recipe in (
        *itertools.product(SETS, RECIPES),
        *((name, "sheep") for name in FOR_GRAZERS_RECIPE),
    ):
        model = fitted(recipe, data / name, models, **SETS[name])
        recordings = recordings_of(data / name, model, **SETS[name])
        yield agreement_row(f"{name}, `{recipe}`", *against_classify(model, recordings))


def three_axis_seals(data, models, recipe="behaviour:small"):
    """The model, and two minutes of a seal."""
    model = fitted(recipe, data / "seals", models, "three-axes", **SETS["seals"], **THREE_AXES)
    assert model.channels == ("ax", "ay", "az") and model.rate == 25
    longest = max(recordings_of(data / "seals", model, **SETS["seals"]), key=lambda each: sum(map(len, each)))
    return model, calls_of(longest, model)[0][: 120 * 25]


def cost_on(board, model, samples):
    """Bytes of flash, bytes of RAM with the stack, instructions a second, and those of the longest push."""
    with tempfile.TemporaryDirectory() as folder:
        played = Tag(Program.of(model), Path(folder), board).play([samples])
        flash, ram = linked_footprint(Path(folder), board.name)
    return (
        flash,
        ram + played.stack_bytes,
        played.instructions * model.rate / len(samples),
        played.longest_push,
    )


def cost(data, models):
    for recipe, board in (
        *itertools.product(("behaviour:small", "activity", "sheep"), (M4F, M0)),
        ("behaviour", M4F),
    ):
        flash, ram, instructions, longest = cost_on(board, *three_axis_seals(data, models, recipe))
        work = f"`{recipe}` on the {board.name}"
        measured = f"{flash:,} B of flash, {ram:,} B of RAM, {instructions:,.0f} instructions a second"
        measured += f" ({longest:,.0f} in the longest push)"
        if (recipe, board) == ("behaviour:small", M4F):
            met = flash <= MOST_FLASH and ram <= MOST_RAM and instructions <= MOST_INSTRUCTIONS
            yield Row(work, measured, "32 KB, 6 KB, 150,000", met)
        else:
            yield Row(work, measured)


def simulated_days(pool, rate, days, seed=0):
    """Random stretches of the pool at random gains, with gaps, failed readings and a still night each day."""
    rng, rows = np.random.default_rng(seed), 0
    while rows < days * DAY_S * rate:
        length = int(rng.integers(len(pool) // 4, len(pool) // 2))
        samples = pool[rng.integers(len(pool) - length) :][:length] * rng.uniform(0.8, 1.2)
        if rows / rate % DAY_S < DAY_S / 10:
            samples[:] = pool[0]
        samples[rng.integers(length), 0] = np.nan
        missed = int(rng.choice([0, 1, 5 * rate, 100 * rate], p=[0.7, 0.1, 0.1, 0.1]))
        rows += length + missed
        yield from (samples.astype(np.float32).astype(np.float64), missed)


def days_in_agreement(model, pool, days, board=HOST):
    program = Program.of(model)
    with tempfile.TemporaryDirectory() as folder:
        tag = Tag(program, Path(folder), board).play(simulated_days(pool, model.rate, days)).decided
    return agreement(tag, desk_decisions(program, simulated_days(pool, model.rate, days)))


def month(data, models):
    model, samples = three_axis_seals(data, models)
    for board, days, name in ((HOST, 31, "month"), (M4F, 0.25, "six hours")):
        _, same, errors = days_in_agreement(model, samples, days, board)
        yield agreement_row(f"`behaviour:small`, a simulated {name} on the {board.name}", same, errors)


def main():
    parts = {"agreement": real_agreement, "cost": cost, "month": month}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; by default all")
    parser.add_argument("--models", type=Path)
    arguments = parser.parse_args()
    if not os.environ.get("RTCLASSIFY_DATA") or not set(arguments.parts) <= set(parts):
        parser.error(
            f"set RTCLASSIFY_DATA to the folder of real recordings, and name any of {', '.join(parts)}"
        )
    logging.disable(logging.WARNING)
    print("| work | measured | target | |\n|---|---|---|---|", flush=True)
    with threadpool_limits(1), tempfile.TemporaryDirectory() as temporary:
        models = arguments.models or Path(temporary)
        models.mkdir(parents=True, exist_ok=True)
        for name in arguments.parts or parts:
            for row in parts[name](Path(os.environ["RTCLASSIFY_DATA"]), models):
                print(row, flush=True)


if __name__ == "__main__":
    main()

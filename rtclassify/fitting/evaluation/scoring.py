"""Scores a model on labelled recordings, or a recipe on groups that it was not fitted to."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from rtclassify.blocks import Floats, Ints
from rtclassify.errors import InputError
from rtclassify.features.spec import whole_steps
from rtclassify.features.steps import KIND, MISSING
from rtclassify.fitting.data.dataset import Dataset
from rtclassify.fitting.data.groups import warn_of_untrained
from rtclassify.fitting.methods import fit_dataset
from rtclassify.fitting.metrics import agreement, scores
from rtclassify.fitting.options import FitOptions
from rtclassify.model.model import Model
from rtclassify.model.recipe import Recipe
from rtclassify.pipeline.offline import decode
from rtclassify.progress import tracked
from rtclassify.recordings.labels.spellings import label_key

LAGS = (0, 1, 2, 5, 10, 20, 40)  # in steps
GROUP_MEASURES = ("accuracy", "macro_f1", "budget_error")
LEAST_STEPS = 10  # of a label in a group, for that group to count in the label's spread

Turned = Mapping[str, Sequence[Dataset]]
"""Copies of a dataset, by how their tags were turned."""


class Held(NamedTuple):
    """The labelled steps of data held out, in terms of all the dataset's labels and then any other."""

    truth: Ints
    groups: Ints
    probs: dict[int | None, Floats]
    """By lag in steps; None is the whole series."""
    paths: dict[int | None, Ints]
    lag: int | None
    delay_s: float
    turned: Mapping[str, Ints] = {}
    """Copies x steps, of the states decided."""


def decode_held_out(
    model: Model, data: Dataset, names: tuple[str, ...], lag_s: float | str | None, every_lag: bool = True
) -> Held:
    lag = (
        None if lag_s == "full" else whole_steps(float(model.lag_s if lag_s is None else lag_s), model.step_s)
    )
    keys = list(map(label_key, names))
    column = np.array(
        [
            names.index(state) if state in names else keys.index(key) if key in keys else len(names)
            for state, key in zip(model.states, map(label_key, model.states), strict=True)
        ]
    )
    steps, seen = data.steps_for(model), data.steps[KIND] != MISSING
    truth = data.labels_as(names)[seen]
    scored, merge = truth >= 0, column[:, None] == np.arange(len(names) + 1)
    lags = {*LAGS, lag, None} if every_lag else {lag}
    probs = {each: decode(model, steps, each)[0].probs[scored] @ merge for each in lags}
    paths = {
        each: column[decode(model, steps, each, viterbi=True)[0].state[scored]] for each in lags if every_lag
    }
    return Held(truth[scored], data.group_of[seen][scored], probs, paths, lag, model.delay_s)


def decode_all(
    model: Model, data: Dataset, names: tuple[str, ...], lag_s: float | str | None, turned: Turned
) -> Held:
    def decided(copy: Dataset) -> Ints:
        own = decode_held_out(model, copy, names, lag_s, every_lag=False)
        return np.asarray(own.probs[own.lag].argmax(axis=1))

    states = {kind: np.array(list(map(decided, copies))) for kind, copies in turned.items()}
    return decode_held_out(model, data, names, lag_s)._replace(turned=states)


@dataclass(frozen=True)
class Fold:
    """Leaves one group out. It can be sent to another process."""

    recipe: Recipe
    data: Dataset
    options: FitOptions
    lag_s: float | str | None
    turned: Turned

    def __call__(self, group: int) -> Held:
        data, held = self.data, self.data.group_of == group
        model = fit_dataset(self.recipe, data.subset(~held), self.options)
        turned = {kind: [each.subset(held) for each in copies] for kind, copies in self.turned.items()}
        return decode_all(model, data.subset(held), data.label_names, self.lag_s, turned)


def evaluate_dataset(
    shape: Recipe | Model,
    data: Dataset,
    options: FitOptions,
    lag_s: float | str | None = None,
    turned: Turned | None = None,
) -> dict[str, Any]:
    if not data.label_names:
        raise InputError(
            "Evaluating needs labels. Name their column with --label, or give a table with --labels."
        )
    groups = np.unique(data.group_of[data.labels >= 0]).tolist()
    if isinstance(shape, Model):
        if (data.labels_as(shape.states) < 0).all():
            raise InputError(
                f"None of the labels ({', '.join(data.label_names)}) is a state of the model "
                f"({', '.join(shape.states)}). Match them with --map LABEL=STATE."
            )
        held = [decode_all(shape, data, data.label_names, lag_s, turned or {})]
    elif len(groups) < 2:
        raise InputError(
            "Leaving one out needs two or more labelled groups, and there is one. Give more files, or choose "
            "--group file, folder, tag or a column."
        )
    else:
        warn_of_untrained(data)
        fold = Fold(shape, data, replace(options, errors=False, mapper=None), lag_s, turned or {})
        held = list(tracked((options.mapper or map)(fold, groups), "Leaving one out", len(groups)))
    return summarise(held, data, held_out=isinstance(shape, Recipe))


def summarise(held: list[Held], data: Dataset, held_out: bool) -> dict[str, Any]:
    truth = np.concatenate([each.truth for each in held])
    groups = np.concatenate([each.groups for each in held])
    lags = sorted(
        set.intersection(*(set(each.probs) for each in held)), key=lambda lag: np.inf if lag is None else lag
    )
    probs = {lag: np.concatenate([each.probs[lag] for each in held]) for lag in lags}
    paths = {lag: np.concatenate([each.paths[lag] for each in held]) for lag in lags}
    names, delay_s = (*data.label_names, "(other)"), max(each.delay_s for each in held)
    if not any(each[:, -1].any() for each in probs.values()):
        names, probs = names[:-1], {lag: each[:, :-1] for lag, each in probs.items()}

    def timing(lag: int | None) -> dict[str, float | None]:
        lag_s = None if lag is None else lag * data.source.sampling.step_s
        return {"lag_s": lag_s, "delay_s": None if lag_s is None else round(lag_s + delay_s, 6)}

    chosen, local = np.concatenate([each.probs[each.lag] for each in held])[:, : len(names)], {}
    for lag in lags:
        local[lag] = agreement(names, truth, probs[lag].argmax(axis=1))
    decided = chosen.argmax(axis=1)
    by_group: list[dict[str, Any]] = [
        {"group": short_name(data.group_names[group], data.group_names)}
        | group_scores(names, truth[groups == group], decided[groups == group])
        for group in np.unique(groups)
    ]
    result = {
        "held_out": held_out,
        "states": list(names),
        "steps": len(truth),
        **timing(held[0].lag),
        **scores(names, truth, chosen),
        "viterbi": agreement(names, truth, np.concatenate([each.paths[each.lag] for each in held])),
        "by_lag": [
            timing(lag)
            | {name: local[lag][name] for name in ("accuracy", "macro_f1")}
            | {"viterbi_accuracy": float((paths[lag] == truth).mean())}
            for lag in lags
        ],
        "by_group": by_group,
        "spread": {
            **{measure: spread([own[measure] for own in by_group]) for measure in GROUP_MEASURES},
            "f1": {
                name: spread(values)
                for name in names
                if (values := [own["f1"][name] for own in by_group if name in own["f1"]])
            },
        },
    }
    for kind in held[0].turned:
        copies = np.hstack([each.turned[kind] for each in held])
        found = agreement((*data.label_names, "(other)"), np.tile(truth, len(copies)), copies.ravel())
        result.setdefault("turned", {})[kind] = {name: found[name] for name in ("accuracy", "macro_f1")}
    return result


def group_scores(names: tuple[str, ...], truth: Ints, decided: Ints) -> dict[str, Any]:
    found, counts = agreement(names, truth, decided), np.bincount(truth)
    return {
        "steps": len(truth),
        **{measure: found[measure] for measure in GROUP_MEASURES},
        "f1": {name: f1 for name, f1 in found["f1"].items() if counts[names.index(name)] >= LEAST_STEPS},
    }


def spread(values: list[float]) -> dict[str, float]:
    """Between groups."""
    return {"groups": len(values), "min": min(values), "median": float(np.median(values)), "max": max(values)}


def short_name(name: str, names: tuple[str, ...]) -> str:
    """As little of a path as tells the groups apart."""
    for parts in (1, 2):
        if len({Path(each).parts[-parts:] for each in names}) == len(names):
            return "/".join(Path(name).parts[-parts:])
    return name

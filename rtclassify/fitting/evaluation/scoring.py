"""Scores a model on labelled recordings, or a recipe on groups that it was not fitted to."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from rtclassify.blocks import Floats, Ints
from rtclassify.errors import InputError
from rtclassify.features.spec import whole_steps
from rtclassify.features.steps import KIND, MISSING
from rtclassify.fitting.data.dataset import Dataset
from rtclassify.fitting.methods import fit_dataset
from rtclassify.fitting.metrics import agreement, scores
from rtclassify.fitting.options import FitOptions
from rtclassify.model.model import Model
from rtclassify.model.recipe import Recipe
from rtclassify.pipeline.offline import decode
from rtclassify.progress import tracked

LAGS = (0, 1, 2, 5, 10, 20, 40)  # in steps


class Held(NamedTuple):
    """The labelled steps of data held out, in terms of all the dataset's labels and then any other."""

    truth: Ints
    groups: Ints
    probs: dict[int | None, Floats]
    """By lag in steps; None is the whole series."""
    paths: dict[int | None, Ints]
    lag: int | None
    delay_s: float


def decode_held_out(model: Model, data: Dataset, names: tuple[str, ...], lag_s: float | str | None) -> Held:
    lag = (
        None if lag_s == "full" else whole_steps(float(model.lag_s if lag_s is None else lag_s), model.step_s)
    )
    lower = [name.casefold() for name in names]
    column = np.array(
        [lower.index(s.casefold()) if s.casefold() in lower else len(names) for s in model.states]
    )
    steps, seen = data.steps_for(model), data.steps[KIND] != MISSING
    truth = data.labels_as(names)[seen]
    scored, merge = truth >= 0, column[:, None] == np.arange(len(names) + 1)
    lags = {*LAGS, lag, None}
    probs = {each: decode(model, steps, each)[0].probs[scored] @ merge for each in lags}
    paths = {each: column[decode(model, steps, each, viterbi=True)[0].state[scored]] for each in lags}
    return Held(truth[scored], data.group_of[seen][scored], probs, paths, lag, model.delay_s)


@dataclass(frozen=True)
class Fold:
    """Leaves one group out. It can be sent to another process."""

    recipe: Recipe
    data: Dataset
    options: FitOptions
    lag_s: float | str | None

    def __call__(self, group: int) -> Held:
        data, held = self.data, self.data.group_of == group
        model = fit_dataset(self.recipe, data.subset(~held), self.options)
        return decode_held_out(model, data.subset(held), data.label_names, self.lag_s)


def evaluate_dataset(
    shape: Recipe | Model, data: Dataset, options: FitOptions, lag_s: float | str | None = None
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
        held = [decode_held_out(shape, data, data.label_names, lag_s)]
    elif len(groups) < 2:
        raise InputError(
            "Leaving one out needs two or more labelled groups, and there is one. Give more files, or choose "
            "--group file, folder, tag or a column."
        )
    else:
        fold = Fold(shape, data, replace(options, errors=False, mapper=None), lag_s)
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
    return {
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
        "by_group": [
            {
                "group": short_name(data.group_names[group], data.group_names),
                "steps": int((groups == group).sum()),
                "accuracy": float((chosen.argmax(axis=1) == truth)[groups == group].mean()),
            }
            for group in np.unique(groups)
        ],
    }


def short_name(name: str, names: tuple[str, ...]) -> str:
    """As little of a path as tells the groups apart."""
    for parts in (1, 2):
        if len({Path(each).parts[-parts:] for each in names}) == len(names):
            return "/".join(Path(name).parts[-parts:])
    return name

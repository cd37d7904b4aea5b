"""The discriminative method, from a labelled dataset to a model."""

import dataclasses
from functools import partial

import numpy as np
from msgspec.structs import replace
from threadpoolctl import threadpool_limits

from rtclassify.blocks import Floats
from rtclassify.errors import InputError
from rtclassify.features.plan import channels_of
from rtclassify.features.steps import FEATURES, KIND, OBSERVED
from rtclassify.fitting.data.dataset import Dataset
from rtclassify.fitting.discriminative.adapting import adapt, reminders_of
from rtclassify.fitting.discriminative.budget_errors import budget_errors
from rtclassify.fitting.discriminative.lessons import Lessons, lessons_in
from rtclassify.fitting.discriminative.mirror import likely_mirror
from rtclassify.fitting.discriminative.monitor import fit_monitor
from rtclassify.fitting.discriminative.training import teach
from rtclassify.fitting.discriminative.transitions import fit_process
from rtclassify.fitting.discriminative.tuning import USUAL, balanced, squared_errors, tune
from rtclassify.fitting.discriminative.variation import Variation
from rtclassify.fitting.options import FitOptions
from rtclassify.model.details import Details
from rtclassify.model.model import Model
from rtclassify.model.recipe import Recipe
from rtclassify.model.training import Training

LEAST_STEPS = 20
FEW_STEPS = 30  # of a behaviour, or of a recording
# Labelled steps over which tilting sets in. Fewer are mostly for the very tags labelled, where it only blurs.
TILTED_FROM = (600, 2000)
PICKED_STEPS, PICKED_LENGTH, PICKED_SHARE = 3600, 15, 0.5  # at most: in all, in a stretch, and of the data
PICKED_DRAWS = 60_000  # steps that a network is shown, as a few epochs of hard cases teach it too little
MIRROR_DOUBT = 0.03  # of the error: it helps more often than not, so it stays unless it does this much harm


def fit_classifier(recipe: Recipe, data: Dataset, options: FitOptions) -> Model:
    with threadpool_limits(1):  # threads gain nothing on matrices this small
        if options.init:
            return adapt(options.init, recipe.classifier, data, options)
        check_labels(recipe, data, options)
        return fit_afresh(recipe, data, options)


def fit_afresh(recipe: Recipe, data: Dataset, options: FitOptions) -> Model:
    data, notes = with_shared_features(data)
    model, settings = fit_process(recipe, data, options), recipe.classifier
    lessons, count = lessons_in(data, model), len(model.own_states)
    variation, probs = choose_variation(lessons, settings, options.seed)
    if picked := are_picked_stretches(data):
        settings = replace(settings, epochs=max(settings.epochs, PICKED_DRAWS // len(lessons.labelled.x)))
        variation = dataclasses.replace(variation, blurs=True)
    ensemble = teach(settings, lessons.labelled, variation, count, options.seed, options.mapper or map)
    held_out = lessons.held_out(probs, ensemble.prior)
    balance = USUAL if picked else tune(held_out, lessons.folds.of_step)
    decided = held_out.decided(balance)
    if not (misfit := fit_monitor(model, settings, data, variation.mirror, options.seed)):
        notes.append("The recordings are too short to tell what is usual, so there is no misfit alert.")
    details = Details(
        notes=notes,
        persistence=balance.persistence,
        mirror=variation.mirror.axis if variation.mirror else None,
    )
    if (individual_of := lessons.folds.individual_of) is not None:
        outcome = (held_out.labels, decided.argmax(axis=1), individual_of[held_out.scored])
        if errors := budget_errors(*outcome, len(model.states), model.step_s, lessons.folds.unit):
            details["budget_errors"] = errors
    if not settings.trees:
        details["reminders"] = reminders_of(ensemble, lessons.labelled, options.seed)
    warnings = [
        f"'{name}' has only {steps} labelled steps, so it may be missed. Label more of it."
        for name, steps in zip(model.own_states, np.bincount(lessons.labelled.labels), strict=True)
        if steps < FEW_STEPS
    ]
    fit = lessons.record(held_out.labels, decided, details, warnings)
    return replace(balanced(model, ensemble, balance), misfit=misfit, fit=fit)


def are_picked_stretches(data: Dataset) -> bool:
    """Whether the labels are a few short stretches out of much more, as `view` and `suggest` give.

    Those are the hardest ones. A balance tuned to them would hardly smooth the rest, and doubt all of it.
    """
    known = data.labels >= 0
    stretches = int(np.count_nonzero(np.diff(known.astype(int), prepend=0) > 0))
    observed = int(np.count_nonzero(data.steps[KIND] == OBSERVED))
    return bool(known.sum() < min(PICKED_STEPS, PICKED_LENGTH * stretches, PICKED_SHARE * observed))


def check_labels(recipe: Recipe, data: Dataset, options: FitOptions) -> None:
    name, count = recipe.name or "This recipe", int((data.labels >= 0).sum())
    if len(data.label_names) < 2:
        found = f"only '{data.label_names[0]}'" if data.label_names else "none"
        raise InputError(
            f"{name} learns from labels of two or more behaviours, and found {found}. Name their column with "
            "--label, or give a table with --labels. Without labels, use the recipe `activity`."
        )
    if options.semi_supervised or options.states not in (None, len(data.label_names)):
        raise InputError(
            f"{name} has one state for each label, and learns from labelled steps alone. Leave out --states "
            "and --semi-supervised, or use the recipe `activity`."
        )
    if count < LEAST_STEPS:
        raise InputError(
            f"Only {count} steps have a label, and {name} needs {LEAST_STEPS} at the very least. Label more, "
            "or use the recipe `activity`."
        )


def with_shared_features(data: Dataset) -> tuple[Dataset, list[str]]:
    """Keeps the features that every labelled recording gives, so that the model can be used on them all."""
    sampling, known = data.source.sampling, data.labels >= 0
    given = ~np.isnan(data.steps[FEATURES : FEATURES + len(sampling.features), known])
    part_of, shared, notes = data.part_of[known], given.any(axis=1), []
    for part in np.flatnonzero(np.bincount(part_of) >= FEW_STEPS):
        if (lacking := shared & ~given[:, part_of == part].any(axis=1)).any():
            lost = [sampling.features[k] for k in np.flatnonzero(lacking)]
            shared &= ~lacking
            kept = channels_of(sampling, [sampling.features[k] for k in np.flatnonzero(shared)])
            names = [c for c in channels_of(sampling, lost) if c not in kept] or [each.name for each in lost]
            notes.append(
                f"{data.parts[part].file} does not give {', '.join(names)}, so the model does without."
            )
    if not shared.any():
        raise InputError("The labelled recordings have no feature in common. Fit each kind of tag by itself.")
    return data.with_features([sampling.feature_names[k] for k in np.flatnonzero(shared)]), notes


def choose_variation(lessons: Lessons, settings: Training, seed: int) -> tuple[Variation, Floats]:
    """With the mirror or without, and each step's probabilities when its fold was held out."""
    model, labels, quick = (
        lessons.model,
        lessons.labels,
        replace(settings, networks=min(settings.networks, 1)),
    )
    tilt_deg = float(np.interp((labels >= 0).sum(), TILTED_FROM, (0, settings.tilt_deg)))
    plain = Variation(features=model.features, blanks=lessons.blanks, tilt_deg=tilt_deg)

    def tried(variation: Variation) -> Floats:
        learn = partial(teach, quick, variation=variation, state_count=len(model.own_states), seed=seed)
        return lessons.cross_validate(learn)

    without = tried(plain)
    if not (mirror := settings.mirror and likely_mirror(model.features, *lessons.labelled[:2])):
        return plain, without
    mirrored = dataclasses.replace(plain, mirror=mirror)
    probs = tried(mirrored)
    scored = (labels >= 0) & np.isfinite(probs + without).all(axis=1)
    # Every behaviour counts alike, or a mirror could merge two rare ones, such as left and right turns.
    weights = 1 / np.bincount(labels[scored])[labels[scored]]
    error, error_without = (weights @ squared_errors(own[scored], labels[scored]) for own in (probs, without))
    return (mirrored, probs) if error < (1 + MIRROR_DOUBT) * error_without else (plain, without)

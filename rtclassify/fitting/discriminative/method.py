"""The discriminative method, from a labelled dataset to a model."""

import dataclasses
from typing import Any

import numpy as np
from msgspec.structs import replace
from scipy.ndimage import maximum_filter1d
from threadpoolctl import threadpool_limits

from rtclassify.blocks import Floats, Ints
from rtclassify.errors import InputError
from rtclassify.features.plan import channels_of
from rtclassify.features.spec import whole_steps
from rtclassify.features.steps import FEATURES, KIND, OBSERVED
from rtclassify.fitting.data.dataset import Dataset
from rtclassify.fitting.discriminative.folds import Folds, choose_folds, learnable
from rtclassify.fitting.discriminative.mirror import Mirror, likely_mirror
from rtclassify.fitting.discriminative.monitor import fit_monitor
from rtclassify.fitting.discriminative.training import Lesson, blank_patterns
from rtclassify.fitting.discriminative.tuning import Tuned, balanced, probabilities, squared_errors, tune
from rtclassify.fitting.likelihood.method import fit_by_likelihood
from rtclassify.fitting.metrics import scores
from rtclassify.fitting.options import FitOptions
from rtclassify.model.details import Details
from rtclassify.model.model import Fit, Model
from rtclassify.model.recipe import Emission, Recipe, Training
from rtclassify.progress import tracked
from rtclassify.schema import normalised

LEAST_STEPS = 50
FEW_STEPS = 30  # of a behaviour, or of a recording


def fit_classifier(recipe: Recipe, data: Dataset, options: FitOptions) -> Model:
    check_labels(recipe, data, options)
    data, notes = with_shared_features(data)
    with threadpool_limits(1):  # threads gain nothing on matrices this small
        model = fit_process(recipe, data, options)
        near = data.subset(maximum_filter1d(data.labels >= 0, 2 * whole_steps(model.lag_s, model.step_s) + 1))
        steps, labels = near.steps_for(model), near.labels_as(model.own_states)
        x, known = steps[FEATURES : FEATURES + len(model.features)].T, labels >= 0
        blanks = blank_patterns(model, x[steps[KIND] == OBSERVED])
        lesson = Lesson(state_count=len(model.own_states), blanks=blanks, seed=options.seed)
        folds, settings = choose_folds(near, labels), recipe.classifier
        candidate = likely_mirror(model.features, x[known], labels[known]) if settings.mirror else None
        mirror, held_out = cross_validate(lesson, settings, x, labels, folds, candidate)
        final = dataclasses.replace(lesson, mapper=options.mapper or map)
        ensemble = final.teach(settings, x[known], labels[known], mirror)
        held_out = normalised(held_out * ensemble.prior)
        tuned = tune(model, steps, held_out, ensemble.prior, learnable(folds.of_step, labels), folds.of_step)
        misfit = fit_monitor(model, settings.monitor, data, options.seed)
    if not misfit:
        notes.append("The recordings are too short to tell what is usual, so there is no misfit alert.")
    fit = record(model, tuned, labels, folds, mirror, notes)
    return replace(balanced(model, ensemble, tuned.balance), misfit=misfit, fit=fit)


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


def fit_process(recipe: Recipe, data: Dataset, options: FitOptions) -> Model:
    """The labels alone decide how states follow one another, so one feature stands in for the emission."""
    sampling = data.source.sampling
    name = min(sampling.feature_names, key=lambda name: np.isnan(data.column(name)).sum())
    plain = replace(recipe, method="likelihood", emissions=(Emission(features=(name,)),), order_by=None)
    model = fit_by_likelihood(plain, data.with_features([name]), dataclasses.replace(options, errors=False))
    model = replace(model, features=sampling.features)
    model.check_features()
    return model


def cross_validate(
    lesson: Lesson, settings: Training, x: Floats, labels: Ints, folds: Folds, candidate: Mirror | None
) -> tuple[Mirror | None, Floats]:
    """The mirror, if it helps, and each step's probabilities from a classifier that has not seen its fold.

    They are for equally common states: what a fold is rich in, the others are poor in.
    """
    quick = replace(settings, networks=min(settings.networks, 1))
    mirrors, numbers = [None, candidate] if candidate else [None], np.unique(folds.of_step[labels >= 0])
    held_out = np.full((len(mirrors), len(x), lesson.state_count), np.nan)
    for fold in tracked(numbers, "Cross-validating", len(numbers)):
        held = folds.of_step == fold
        taught = ~held & (labels >= 0)
        for mirror, out in zip(mirrors, held_out, strict=True):
            ensemble = lesson.teach(quick, x[taught], labels[taught], mirror)
            out[held] = normalised(probabilities(ensemble, x[held]) / ensemble.prior)
    scored = (labels >= 0) & np.isfinite(held_out).all(axis=(0, 2))
    # Every behaviour counts alike, or a mirror could merge two rare ones, such as left and right turns.
    weights = 1 / np.bincount(labels[scored])[labels[scored]]
    best = int(np.argmin([weights @ squared_errors(each[scored], labels[scored]) for each in held_out]))
    return mirrors[best], held_out[best]


def record(
    model: Model, tuned: Tuned, labels: Ints, folds: Folds, mirror: Mirror | None, notes: list[str]
) -> Fit:
    assert model.fit
    found, counts = scores(model.states, tuned.labels, tuned.probs), np.bincount(labels[labels >= 0])
    validation: dict[str, Any] = {
        name: round(found[name], 4) for name in ("accuracy", "macro_f1", "calibration_error")
    }
    summary = (
        f"On {folds.unit} held out while tuning, accuracy was {found['accuracy']:.2f} and macro-F1 "
        f"{found['macro_f1']:.2f}. `rtclassify evaluate` makes a stricter test."
    )
    details = Details(
        validation={"held_out": folds.unit, **validation},
        persistence=tuned.balance.persistence,
        mirror=mirror.axis if mirror else None,
        notes=[*notes, summary],
    )
    return Fit(
        log_likelihood=-found["cross_entropy"] * len(tuned.labels),
        method="discriminative",
        steps=int(counts.sum()),
        series=model.fit.series,
        warnings=tuple(
            f"'{name}' has only {count} labelled steps, so it will seldom be recognised."
            for name, count in zip(model.own_states, counts, strict=True)
            if count < FEW_STEPS
        ),
        details=dict(details),
    )

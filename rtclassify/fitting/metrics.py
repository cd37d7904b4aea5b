"""How well decisions agree with labels."""

from typing import Any

import numpy as np

from rtclassify.blocks import Floats, Ints

CALIBRATION_BINS = 10
LEAST_PROBABILITY = 1e-12


def calibration(truth: Ints, probs: Floats) -> list[dict[str, float]]:
    """Steps binned by the probability of their likeliest state, with how often that state was right."""
    confidence, right = probs.max(axis=1), probs.argmax(axis=1) == truth
    bins = np.minimum((confidence * CALIBRATION_BINS).astype(int), CALIBRATION_BINS - 1)
    return [
        {
            "steps": int(own.sum()),
            "probability": float(confidence[own].mean()),
            "accuracy": float(right[own].mean()),
        }
        for own in (bins == k for k in np.unique(bins))
    ]


def agreement(names: tuple[str, ...], truth: Ints, decided: Ints) -> dict[str, Any]:
    """Macro-F1 is over the states that the labels hold.

    The budget error is the share of time misallocated.
    """
    confusion = np.bincount(truth * len(names) + decided, minlength=len(names) ** 2).reshape(len(names), -1)
    labelled, chosen, right = confusion.sum(axis=1), confusion.sum(axis=0), confusion.diagonal()
    present = np.flatnonzero(labelled)
    return {
        "accuracy": float(right.sum() / len(truth)),
        "macro_f1": float((2 * right[present] / (labelled + chosen)[present]).mean()),
        "recall": {names[k]: float(right[k] / labelled[k]) for k in present},
        "budget_error": float(np.abs(labelled - chosen).sum() / 2 / len(truth)),
        "confusion": confusion.tolist(),
    }


def scores(names: tuple[str, ...], truth: Ints, probs: Floats) -> dict[str, Any]:
    bins = calibration(truth, probs)
    return agreement(names, truth, probs.argmax(axis=1)) | {
        "cross_entropy": float(
            -np.log(np.maximum(probs[np.arange(len(truth)), truth], LEAST_PROBABILITY)).mean()
        ),
        "calibration_error": sum(each["steps"] * abs(each["probability"] - each["accuracy"]) for each in bins)
        / len(truth),
        "calibration": bins,
    }

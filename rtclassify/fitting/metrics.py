"""How well decisions agree with labels."""

from collections.abc import Sequence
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


def by_state(names: Sequence[str], confusion: Ints | list[list[int]]) -> dict[str, dict[str, float]]:
    """Precision, recall and F1, of the states that the labels hold. One never decided has precision 0."""
    counts = np.array(confusion)
    labelled, chosen, right = counts.sum(axis=1), counts.sum(axis=0), counts.diagonal()
    wholes = {"precision": chosen, "recall": labelled, "f1": (labelled + chosen) / 2}
    return {
        measure: {name: float(right[k] / max(whole[k], 0.5)) for k, name in enumerate(names) if labelled[k]}
        for measure, whole in wholes.items()
    }


def agreement(names: tuple[str, ...], truth: Ints, decided: Ints) -> dict[str, Any]:
    """Macro-F1 is over the states that the labels hold.

    The budget error is the share of time misallocated.
    """
    confusion = np.bincount(truth * len(names) + decided, minlength=len(names) ** 2).reshape(len(names), -1)
    labelled, chosen, each = confusion.sum(axis=1), confusion.sum(axis=0), by_state(names, confusion)
    return {
        "accuracy": float(confusion.trace() / len(truth)),
        "macro_f1": float(np.mean(list(each["f1"].values()))),
        **each,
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

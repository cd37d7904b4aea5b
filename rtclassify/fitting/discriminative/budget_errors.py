"""How wrong the time budgets of held-out individuals were. `budgets.intervals` makes intervals of that."""

import numpy as np

from rtclassify.blocks import Floats, Ints
from rtclassify.budgets.intervals import LEAST_INDIVIDUALS, LEVEL, angle
from rtclassify.model.details import BudgetErrors

PERIODS_S = (60, 300, 1800, 3 * 3600, 24 * 3600)
POOLED_INDIVIDUALS = 4  # a state's own errors count for half, against all states', with this many


def errors_over(steps: int, truth: Ints, decided: Ints, states: int) -> Floats:
    """Periods x states, for one individual."""
    pieces = max(len(truth) // steps, 1)
    cell = np.arange(len(truth)) * pieces // len(truth) * states
    counts = (
        np.bincount(cell + own, minlength=pieces * states).reshape(pieces, -1) for own in (truth, decided)
    )
    labelled, found = (angle(own / own.sum(axis=1, keepdims=True)) for own in counts)
    return np.asarray(np.abs(labelled - found))


def half_widths(errors: list[Floats]) -> Floats:
    """From each individual's periods x states. Every individual counts alike, however long its record."""
    squares = np.mean([(own**2).mean(axis=0) for own in errors], axis=0)
    trust = len(errors) / (len(errors) + POOLED_INDIVIDUALS)
    spread = np.sqrt(trust * squares + (1 - trust) * squares.mean()) + 1e-9
    sizes = np.concatenate([(own / spread).ravel() for own in errors])
    weights = np.concatenate([np.full(own.size, 1 / own.size) for own in errors])
    order = np.argsort(sizes)
    reached = np.cumsum(weights[order]) / weights.sum()
    return np.asarray(spread * np.interp(LEVEL, reached, sizes[order]))


def budget_errors(
    truth: Ints, decided: Ints, individual_of: Ints, states: int, step_s: float, unit: str
) -> BudgetErrors | None:
    """From labelled steps in order of time. None if there are too few individuals."""
    least = max(round(PERIODS_S[0] / step_s), 2)
    records = [
        (truth[own], decided[own])
        for k in np.unique(individual_of)
        if (own := individual_of == k).sum() >= least
    ]
    if len(records) < LEAST_INDIVIDUALS:
        return None
    whole = int(np.median([len(own) for own, _ in records]))
    lengths = sorted(
        {steps for period_s in PERIODS_S if (steps := max(round(period_s / step_s), 1)) < whole / 2}
    )
    tables = [[errors_over(steps, *own, states) for own in records] for steps in (*lengths, len(truth))]
    return {
        "held_out": unit,
        "individuals": len(records),
        "periods_s": [round(steps * step_s, 3) for steps in (*lengths, whole)],
        "half_widths": [half_widths(errors).round(4).tolist() for errors in tables],
    }

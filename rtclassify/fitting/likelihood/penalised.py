"""Takes a model with P-splines from one optimum to the one at the best smoothing."""

from collections.abc import Iterator

from rtclassify.fitting.likelihood.climb import Optimum, polish
from rtclassify.fitting.likelihood.objective import Objective
from rtclassify.fitting.likelihood.parameters import rebuilt
from rtclassify.fitting.likelihood.smoothing import Smoother
from rtclassify.model.model import Model

MAX_POLISHES, MAX_UPDATES = 3, 15
SETTLED = 0.05  # change in the log of a strength


def smoothers_of(objective: Objective) -> Iterator[Smoother]:
    return (smoother for term in objective.smoothers for smoother in term if smoother)


def retuned(objective: Objective, model: Model) -> tuple[Model, float]:
    """With the splines refitted at new strengths; and the largest change in those."""
    by_state, largest = [], 0.0
    for share in objective.shares(model, objective.evidence.expect(model).posterior):
        by_state.append(share.distribution)
        if share.smoother:
            largest = max(largest, share.smoother.retune(share.distribution, share.weights))
            by_state[-1] = share.estimate()
    return rebuilt(model, model.process.chains(), by_state), largest


def best_smoothed(objective: Objective, optimum: Optimum) -> Optimum:
    """Leaves the objective with the strengths chosen, which belong to the states in their present order."""
    for _ in range(MAX_POLISHES if any(smoothers_of(objective)) else 0):
        model, changes = optimum.model, [SETTLED]
        while changes[-1] >= SETTLED and len(changes) <= MAX_UPDATES:
            model, change = retuned(objective, model)
            changes.append(change)
        optimum = polish(objective, model)
        if max(changes) < 5 * SETTLED:
            break
    return optimum


def parameters_held_back(objective: Objective, model: Model) -> float:
    if not any(smoothers_of(objective)):
        return 0
    shares = objective.shares(model, objective.evidence.expect(model).posterior)
    return sum(each.smoother.held_back(each.distribution, each.weights) for each in shares if each.smoother)

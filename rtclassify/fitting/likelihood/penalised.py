"""Takes a model with P-splines, smooth effects or random effects to the optimum at the best smoothing."""

from collections.abc import Iterator, Sequence

import numpy as np

from rtclassify.blocks import Floats
from rtclassify.covariates.spec import Covariate
from rtclassify.fitting.likelihood.chains import (
    chain_slope,
    chain_with,
    chain_working,
    odds_layout,
    relative_effects,
    surprises,
)
from rtclassify.fitting.likelihood.climb import Optimum, polish
from rtclassify.fitting.likelihood.effects import EffectPrior
from rtclassify.fitting.likelihood.expectation import ChainCounts
from rtclassify.fitting.likelihood.objective import Objective
from rtclassify.fitting.likelihood.parameters import rebuilt
from rtclassify.fitting.likelihood.smoothing import Smoother
from rtclassify.model.model import Model
from rtclassify.model.processes import Markov

MAX_POLISHES, MAX_UPDATES = 3, 15
SETTLED = 0.05  # change in the log of a strength
LONGEST_STEP = 1.0  # in log odds


def smoothers_of(objective: Objective) -> Iterator[Smoother]:
    return (smoother for term in objective.smoothers for smoother in term if smoother)


def is_penalised(objective: Objective) -> bool:
    return any(smoothers_of(objective)) or any(each.groups for each in objective.effect_priors)


def information(chain: Markov, covariates: Sequence[Covariate], counts: ChainCounts) -> Floats:
    """For each free transition, on its intercept and effects, were the states known."""
    design = np.insert(counts.terms - chain.default_terms(covariates), 0, 1, axis=1)
    variances = surprises(chain, counts)[1][:, odds_layout(chain)[1]]
    own = [(design.T * each) @ design for each in variances.T]
    return np.reshape(own, (-1, design.shape[1], design.shape[1]))


def covariances(known: Floats, chain: Markov, on_effects: EffectPrior) -> Floats:
    whole = known.copy()
    whole[:, 0, 0] += 0.01
    whole[:, 1:, 1:] += on_effects.precisions()[odds_layout(chain)[1]]
    return np.asarray(np.linalg.inv(whole))


def retuned_chain(
    chain: Markov, covariates: Sequence[Covariate], counts: ChainCounts, prior: float, on_effects: EffectPrior
) -> tuple[Markov, float]:
    """After one of Newton's steps at the new strengths."""
    free, known = odds_layout(chain)[1], information(chain, covariates, counts)
    each = zip(
        np.argwhere(free), relative_effects(chain)[free], covariances(known, chain, on_effects), strict=True
    )
    changes = [on_effects.retune((i, j), effects, covariance[1:, 1:]) for (i, j), effects, covariance in each]
    shape, values = (known.shape[1], len(known)), chain_working(chain, covariates)
    gradient = chain_slope(chain, covariates, counts, prior, on_effects).gradient[: np.prod(shape)]
    step = np.einsum("fij,jf->if", covariances(known, chain, on_effects), gradient.reshape(shape))
    values[: step.size] += (step / np.maximum(np.abs(step).max(axis=0) / LONGEST_STEP, 1)).ravel()
    return chain_with(chain, covariates, values), max(changes, default=0.0)


def retuned(objective: Objective, model: Model) -> tuple[Model, float]:
    """With what is penalised refitted at new strengths; and the largest change in those."""
    expected, chains, by_state, changes = (
        objective.evidence.expect(model),
        list(model.process.chains()),
        [],
        [0.0],
    )
    for k, (counts, on_effects) in enumerate(zip(expected.chains, objective.effect_priors, strict=True)):
        if on_effects.groups:
            chains[k], change = retuned_chain(
                chains[k], model.covariates, counts, objective.prior, on_effects
            )
            changes.append(change)
    for share in objective.shares(model, expected.posterior):
        by_state.append(share.distribution)
        if share.smoother:
            changes.append(share.smoother.retune(share.distribution, share.weights))
            by_state[-1] = share.estimate()
    better = rebuilt(model, chains, by_state)
    return objective.held.restored(better, model) if objective.held else better, max(changes)


def best_smoothed(objective: Objective, optimum: Optimum) -> Optimum:
    """Leaves the objective with the strengths chosen, which belong to the states in their present order."""
    for _ in range(MAX_POLISHES if is_penalised(objective) else 0):
        model, changes = optimum.model, [SETTLED]
        while changes[-1] >= SETTLED and len(changes) <= MAX_UPDATES:
            model, change = retuned(objective, model)
            changes.append(change)
        optimum = polish(objective, model)
        if max(changes) < 5 * SETTLED:
            break
    return optimum


def parameters_held_back(objective: Objective, model: Model) -> float:
    if not is_penalised(objective):
        return 0
    expected = objective.evidence.expect(model)
    shares = objective.shares(model, expected.posterior)
    count = sum(each.smoother.held_back(each.distribution, each.weights) for each in shares if each.smoother)
    for chain, counts, on_effects in zip(
        model.process.chains(), expected.chains, objective.effect_priors, strict=True
    ):
        if on_effects.groups:
            own = covariances(information(chain, model.covariates, counts), chain, on_effects)[:, 1:, 1:]
            count += float((own * on_effects.precisions()[odds_layout(chain)[1]]).sum())
    return count


def effect_strengths(objective: Objective, model: Model) -> list[dict[str, list[list[float]]]]:
    """For each chain and each of its groups, from x to; 0 for a transition that has no effects of its own."""
    return [
        {
            group.name: [
                [float(f"{value:.4g}") for value in row] for row in strengths * odds_layout(chain)[1]
            ]
            for group, strengths in zip(on_effects.groups, on_effects.strengths, strict=True)
        }
        for chain, on_effects in zip(model.process.chains(), objective.effect_priors, strict=True)
    ]

"""A chain's parameters as a free vector, and the log-likelihood's slope in them.

The vector is the log odds of each transition against a reference one, at the covariates' defaults; then each
term's effects on those; then the log odds of the initial state, if that is estimated; then the dwell times.
A transition whose probability is exactly 0 is forbidden, and has no place in it.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace
from numpy.typing import NDArray

from rtclassify.blocks import Floats
from rtclassify.covariates.spec import Covariate
from rtclassify.fitting.likelihood.effects import EffectPrior
from rtclassify.fitting.likelihood.expectation import ChainCounts
from rtclassify.model.dwell import Dwell, TabulatedDwell
from rtclassify.model.processes import Markov, SemiMarkov, stationary
from rtclassify.schema import as_tuples, normalised, softmax

LEAST_CHANCE = 1e-300  # of a transition that is not forbidden
DWELL_STEP_SD = 0.5  # of a prior on how a tabulated log odds of leaving changes from one age to the next


class Slope(NamedTuple):
    penalty: float
    """The log of the prior."""
    gradient: Floats
    """Of the log-likelihood plus the penalty."""
    curvature: Floats
    """Roughly the diagonal of the information, were the states known: it sets each parameter's scale."""


def joined(parts: Sequence[Slope]) -> Slope:
    gradient, curvature = (
        np.concatenate([np.empty(0), *(np.ravel(part[k]) for part in parts)]) for k in (1, 2)
    )
    return Slope(sum(part.penalty for part in parts), gradient, curvature)


def odds_layout(chain: Markov) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
    """Which transitions are the references, and which are free."""
    allowed, origins = np.array(chain.transitions) > 0, np.arange(chain.size)
    ahead = np.where(allowed, (origins - origins[:, None]) % chain.size, chain.size)
    reference = origins == ahead.argmin(axis=1)[:, None]  # staying, or else the next state that can follow
    return reference, allowed & ~reference


def chain_working(chain: Markov, covariates: Sequence[Covariate]) -> Floats:
    reference, free = odds_layout(chain)
    logs = np.log(np.maximum(chain.matrix(chain.default_terms(covariates)), 1e-300))
    parts = [(each - each[reference][:, None])[free] for each in (logs, *chain.effect_matrices())]
    if chain.initial is not None:
        logs = np.log(np.maximum(chain.initial, 1e-300))
        parts.append(logs[1:] - logs[0])
    return np.concatenate([*parts, *(each.working() for each in getattr(chain, "dwell", ()))])


def chain_with(chain: Markov, covariates: Sequence[Covariate], values: Floats) -> Markov:
    reference, free = odds_layout(chain)
    odds = np.zeros((1 + len(chain.effects), chain.size, chain.size))
    used = len(odds) * int(free.sum())
    odds[:, free] = values[:used].reshape(len(odds), -1)
    at_zero = odds[0] - np.tensordot(chain.default_terms(covariates), odds[1:], 1)
    chances = np.maximum(softmax(np.where(free | reference, at_zero, -np.inf)), LEAST_CHANCE)
    changes = {
        "transitions": as_tuples(chances * (free | reference)),
        "effects": dict(zip(chain.effects, as_tuples(odds[1:]), strict=True)),
    }
    if chain.initial is not None:
        changes["initial"] = as_tuples(softmax(np.append(0.0, values[used : used + chain.size - 1])))
        used += chain.size - 1
    if isinstance(chain, SemiMarkov):
        own = np.split(values[used:], np.cumsum([len(each.working()) for each in chain.dwell])[:-1])
        changes["dwell"] = tuple(each.with_working(part) for each, part in zip(chain.dwell, own, strict=True))
    return replace(chain, **changes)


def assumed_counts(chain: Markov, typical: Floats, starts: Floats, prior: float) -> Floats:
    """Transitions that pull as the prior does, and as the series' starts do on a stationary distribution."""
    assumed = prior * (np.array(chain.transitions) > 0)
    if chain.initial is not None or isinstance(chain, SemiMarkov):
        return np.asarray(assumed, np.float64)
    start = np.maximum(stationary(typical), 1e-300)
    pull = np.linalg.lstsq(np.eye(chain.size) - typical + 1, starts / start)[0]
    return np.asarray(assumed + typical * np.outer(start, pull - pull.min()))


def log_prior(chain: Markov, typical: Floats, prior: float) -> float:
    """Of the transitions and the initial state."""
    chances = np.append(typical[np.array(chain.transitions) > 0], normalised(chain.initial or [1]))
    return prior * float(np.log(np.maximum(chances, 1e-300)).sum())


def relative_effects(chain: Markov) -> Floats:
    """From x to x terms, each against its row's reference."""
    effects = np.moveaxis(chain.effect_matrices(), 0, -1)
    return np.asarray(effects - effects[odds_layout(chain)[0]][:, None])


def surprises(chain: Markov, counts: ChainCounts) -> tuple[Floats, Floats]:
    """Each case's transitions less those that the chain expects, and their variances."""
    matrices, leaving = chain.matrix(counts.terms), counts.pairs.sum(axis=2, keepdims=True)
    return counts.pairs - leaving * matrices, leaving * matrices * (1 - matrices)


def chain_slope(
    chain: Markov, covariates: Sequence[Covariate], counts: ChainCounts, prior: float, on_effects: EffectPrior
) -> Slope:
    """Without the dwell times."""
    free, defaults = odds_layout(chain)[1], chain.default_terms(covariates)
    typical, (surprise, variance) = chain.matrix(defaults), surprises(chain, counts)
    assumed = assumed_counts(chain, typical, counts.starts, prior)
    by_odds = surprise.sum(axis=0) + assumed - assumed.sum(axis=1, keepdims=True) * typical
    parts = [Slope(log_prior(chain, typical, prior), by_odds[free], variance.sum(axis=0)[free] + 0.5)]
    if chain.effects:
        centred, own, precisions = (
            counts.terms - defaults,
            relative_effects(chain)[free],
            on_effects.precisions()[free],
        )
        pull = np.einsum("fij,fj->if", precisions, own)
        curvature = (centred**2).T @ variance[:, free] + np.einsum("fii->if", precisions)
        gradient = centred.T @ surprise[:, free] - pull
        parts.append(
            Slope(-float((pull * own.T).sum()) / 2, gradient, curvature + on_effects.squares[:, None] / 2)
        )
    if chain.initial is not None:
        initial, seen = np.maximum(normalised(chain.initial), 1e-300), counts.starts + prior
        curvature = seen.sum() * initial * (1 - initial) + 0.1
        parts.append(Slope(0.0, (seen - seen.sum() * initial)[1:], curvature[1:]))
    return joined(parts)


def dwell_slope(dwell: Dwell, ages: int, at_age: Floats, exits: Floats, openings: Floats) -> Slope:
    hazards, working = dwell.hazards(ages), dwell.working()
    # A series' first bout is caught at a random age, whose probability also depends on the hazards.
    excess = openings - openings.sum() * normalised(hazards.occupancy())
    stays = at_age - exits + np.append(np.cumsum(excess[::-1])[-2::-1], 0)
    leaves = exits - np.append(np.zeros(ages - 1), excess[-1])
    by_odds, variance = leaves * hazards.stay - stays * hazards.leave, at_age * hazards.leave * hazards.stay
    if isinstance(dwell, TabulatedDwell) and len(working) == ages:
        change = np.diff(working) / DWELL_STEP_SD**2
        pull = np.diff(change, prepend=0, append=0)
        return Slope(-float(change @ np.diff(working)) / 2, by_odds + pull, variance + 2 / DWELL_STEP_SD**2)

    def log_odds(values: Floats) -> Floats:
        return np.asarray(np.log(np.divide(*dwell.with_working(values).hazards(ages))))

    jacobian = (
        np.array(
            [log_odds(working + step) - log_odds(working - step) for step in 1e-5 * np.eye(len(working))]
        )
        / 2e-5
    )
    return Slope(0.0, jacobian @ by_odds, jacobian**2 @ variance + 0.1)


def estimate_chain(chain: Markov, counts: ChainCounts, prior: float) -> Markov:
    """EM's step, for a Markov chain whose effects are all zero."""
    initial = None if chain.initial is None else as_tuples(normalised(counts.starts + prior + 1e-12))
    seen = counts.pairs.sum(axis=0) + assumed_counts(chain, chain.matrix(), counts.starts, prior) + 1e-12
    allowed = np.array(chain.transitions) > 0
    return replace(chain, transitions=as_tuples(normalised(seen * allowed)), initial=initial)

"""Starting models, from rough guesses at each step's state."""

from typing import Any

import numpy as np
from msgspec.structs import replace

from rtclassify.blocks import Floats, Ints
from rtclassify.emissions.base import Site
from rtclassify.emissions.inflated import Inflated
from rtclassify.emissions.mixture import Mixture
from rtclassify.emissions.spline import Spline
from rtclassify.errors import InputError
from rtclassify.fitting.likelihood.objective import Objective
from rtclassify.fitting.likelihood.parameters import rebuilt
from rtclassify.inference.hierarchical import DURATION
from rtclassify.model.dwell import NegativeBinomialDwell, PoissonDwell, TabulatedDwell
from rtclassify.model.model import Model
from rtclassify.model.processes import Markov, SemiMarkov
from rtclassify.schema import as_tuples, normalised

CLUSTERED_STEPS = 3000
NEARBY_STEPS = 5
DOUBT = 0.02  # the weight that a guess leaves to the other states


def standardised(objective: Objective, model: Model) -> Floats:
    """Features x steps, with skewed positive ones logged and missing values at the mean."""
    columns = []
    for term, site in zip(model.emissions, objective.sites, strict=False):
        for x in site.table[list(site.features)]:
            if (seen := ~np.isnan(x)).any():
                x = np.log(x) if term.by_state and term.by_state[0].positive else x
                columns.append(np.clip(np.nan_to_num((x - x[seen].mean()) / (x[seen].std() or 1)), -4, 4))
    return np.array(columns)


def cluster(points: Floats, count: int, rng: np.random.Generator, rounds: int) -> Ints:
    """k-means on a sample, seeded with points far from each other."""

    def distances(some: Floats, centres: Floats) -> Floats:
        return np.asarray((centres**2).sum(axis=1)[:, None] - 2 * centres @ some + (some**2).sum(axis=0))

    sample = points[:, rng.permutation(np.flatnonzero(points.any(axis=0) | ~points.any()))[:CLUSTERED_STEPS]]
    centres = sample[:, :1].T
    while len(centres) < count:
        chances = normalised(np.maximum(distances(sample, centres).min(axis=0), 1e-12))
        centres = np.vstack([centres, sample[:, rng.choice(len(chances), p=chances)]])
    for _ in range(rounds):
        members = distances(sample, centres).argmin(axis=0) == np.arange(count)[:, None]
        centres = (members @ sample.T + 1e-6 * centres) / (members.sum(axis=1, keepdims=True) + 1e-6)
    return np.asarray(distances(points, centres).argmin(axis=0))


def slices(values: Floats, count: int, rng: np.random.Generator | None) -> Ints:
    """By rank: in equal shares, or in random ones."""
    shares = np.full(count, 1 / count) if rng is None else rng.dirichlet(np.full(count, 2.0))
    return np.searchsorted(np.quantile(values, np.cumsum(shares)[:-1]), values)


def guess_states(points: Floats, key: Floats, count: int, start: int, rng: np.random.Generator) -> Ints:
    """Each start guesses in another way. States are numbered by their mean of `key`."""
    if start % 3 == 1:
        guess = slices(points[start // 3 % len(points)], count, rng if start > 1 else None)
    else:
        emphasis = 1 if start in (0, 3) else rng.uniform(0.2, 1, (len(points), 1))
        if start % 9 in (3, 6):  # by each step's surroundings, which favours states that last
            window = np.full(min(NEARBY_STEPS, points.shape[1]), 1 / NEARBY_STEPS)
            points = np.array([np.convolve(x, window, "same") for x in points])
        guess = cluster(points * emphasis, count, rng, rounds=1 if start % 3 else 15)
    seen = ~np.isnan(key)
    means = np.bincount(guess[seen], key[seen], count) / np.maximum(
        np.bincount(guess[seen], minlength=count), 1
    )
    return np.argsort(np.argsort(means))[guess]


def first_estimate(blank: Any, site: Site, weights: Floats, least_sd: Floats) -> Any:
    if isinstance(blank, Inflated):
        rest = weights * ~np.isin(site.x.round(9), np.round(blank.at, 9))
        blank = replace(blank, base=first_estimate(blank.base, site, rest, least_sd))
    elif isinstance(blank, Mixture):
        order, count = np.argsort(site.x), len(blank.components)
        mass = np.cumsum((weights * ~np.isnan(site.x))[order])
        rank = np.empty(site.steps)
        rank[order] = np.minimum(count * mass / (mass[-1] or 1), count - 0.5)
        parts = (
            first_estimate(part, site, weights * np.where(rank.astype(int) == k, 1, DOUBT), least_sd)
            for k, part in enumerate(blank.components)
        )
        return replace(blank, components=tuple(parts))
    for _ in range(5 if isinstance(blank, Spline) else 1):
        blank = blank.estimate(site, weights, least_sd)
    return blank


def starting_model(objective: Objective, blank: Model, key: Floats, start: int, seed: int) -> Model:
    """`key` is the feature by which states are ordered."""
    rng, evidence, count = np.random.default_rng([seed, start]), objective.evidence, len(blank.own_states)
    labels = np.full(len(key), -1) if evidence.labels is None else evidence.labels
    weights = 1.0 * (labels == np.arange(count)[:, None])
    if (named := int(labels.max()) + 1) < count:
        guess = guess_states(standardised(objective, blank), key, count - named, start, rng)
        weights[named:] = np.where(guess == np.arange(count - named)[:, None], 1, DOUBT**2) * (labels < 0)
    chains = list(blank.process.chains())
    if episodes := evidence.episodes:
        lengths = episodes.records[DURATION] if blank.dives else rng.random(len(episodes.begins))
        kinds = slices(lengths, len(chains) - 1, rng if start else None)[episodes.of_step]
        by_kind = np.where(kinds == np.arange(len(chains) - 1)[:, None], 1, DOUBT**2)
        weights = (by_kind[:, None] * (weights + 1e-9)).reshape(blank.hidden_count, -1)
        chains[0] = replace(chains[0], transitions=as_tuples(normalised(np.ones((len(chains) - 1,) * 2))))
        chains[1:] = [
            replace(
                fine, transitions=as_tuples(0.7 * np.eye(count) + 0.3 * rng.dirichlet(np.full(count, 2.0)))
            )
            for fine in chains[1:]
        ]
    shares = objective.shares(blank, weights)
    return rebuilt(
        blank, chains, [first_estimate(s.distribution, s.site, s.weights, s.least_sd) for s in shares]
    )


def as_semi_markov(model: Model, family: str, table_steps: int) -> Model:
    """With the same mean dwell times as its Markov chain."""
    chain = model.process
    assert isinstance(chain, Markov)
    switches = (chain.matrix() + 1e-9 * (chain.matrix() > 0)) * (1 - np.eye(chain.size))
    if not switches.any(axis=1).all():
        raise InputError("A semi-Markov model needs a way out of every state. Allow a transition from each.")
    dwell: list[Any] = []
    for mean in np.clip(1 / switches.sum(axis=1), 1.05, 1e5).tolist():
        if family == "table":
            probabilities = (1 - 1 / mean) ** np.arange(table_steps - 1) / mean
            dwell.append(TabulatedDwell(probabilities=as_tuples(probabilities), tail_steps=mean))
        elif family == "poisson":
            dwell.append(PoissonDwell(mean_steps=mean))
        else:
            dwell.append(NegativeBinomialDwell(mean_steps=mean, dispersion=1.0))
    process = SemiMarkov(
        transitions=as_tuples(normalised(switches)),
        initial=chain.initial,
        effects=chain.effects if chain.size > 2 else {},
        dwell=tuple(dwell),
        table_steps=table_steps,
    )
    return replace(model, process=process)

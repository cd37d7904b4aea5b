"""Chooses stretches to label: spread over the kinds of movement, and drawn towards doubt and rarity.

Every candidate stretch is a point, with a weight for how much it matters. New centres are laid among the
points by k-means, around those already labelled, and the candidate nearest each centre is suggested.
"""

from collections.abc import Sequence

import numpy as np
from threadpoolctl import threadpool_limits

from rtclassify.blocks import Floats, Ints
from rtclassify.features.steps import KIND, OBSERVED, TIME
from rtclassify.fitting.data.dataset import Dataset
from rtclassify.fitting.suggestion.candidates import (
    Mask,
    Stretches,
    candidates_in,
    principal_components,
    runs_of,
    standardised,
    tiles_in,
)
from rtclassify.fitting.suggestion.guessing import guess
from rtclassify.fitting.suggestion.spread import distances_to_nearest, spread_centres, squared_distances
from rtclassify.recordings.labels.sheet import Span, covering

DOUBT_POWER, LEAST_DOUBT = 3.0, 0.02
RARITY_POWER = 0.25
ANIMAL_POWER = 0.5  # 0 gives each animal its share of the time, and 1 gives each the same
TRUSTED_FROM = 40  # stretches. Doubt that rests on fewer counts for less.
STEADY_SHARE, UNSTEADY_COST = 0.8, 0.5


def suggest(
    data: Dataset, count: int, length_s: float, seed: int = 0, asked: Sequence[Span] = ()
) -> list[Span]:
    """Up to `count` stretches that overlap neither each other, nor a label, nor those `asked` before."""
    sampling, time, rng = data.source.sampling, data.steps[TIME].tolist(), np.random.default_rng(seed)
    length = 1 if sampling.burst_interval_s else max(1, round(min(length_s / sampling.step_s, len(data))))
    with threadpool_limits(1):
        chosen = choose(data, (data.labels >= 0) | steps_in(data, asked), count, length, rng)
    return [
        Span(data.parts[data.part_of[first]].tag, time[first], time[stop - 1] + sampling.hop_s, "")
        for first, stop in zip(chosen.first, chosen.stop, strict=True)
    ]


def steps_in(data: Dataset, spans: Sequence[Span]) -> Mask:
    inside, middles = np.zeros(len(data), bool), data.steps[TIME] + data.source.sampling.hop_s / 2
    for tag in {span.tag for span in spans}:
        own = np.array([part.tag == tag for part in data.parts])[data.part_of]
        inside[own] = covering([span for span in spans if span.tag == tag], middles[own]) >= 0
    return inside


def choose(data: Dataset, taken: Mask, count: int, length: int, rng: np.random.Generator) -> Stretches:
    pool, done = candidates_in(data, ~taken, length, rng), tiles_in(runs_of(data, taken), length)
    if not len(pool):
        return pool
    x, animal = standardised(data), data.group_of[pool.first]
    weights = np.bincount(animal).astype(np.float64)[animal] ** -ANIMAL_POWER
    if len(np.unique(data.labels[data.labels >= 0])) > 1:
        weights *= worth(data, x, pool, rng) ** min(1, len(done) / TRUSTED_FROM)
    places = principal_components(x)
    points = pool.means(places)
    covered = distances_to_nearest(points, done.means(places), rng)
    centres = spread_centres(points, weights, covered, min(count, len(pool)), rng)
    costs = UNSTEADY_COST * unsteadiness(pool, places, points)
    return pool.take(nearest_apart(pool, points, weights, costs, centres))


def worth(data: Dataset, x: Floats, pool: Stretches, rng: np.random.Generator) -> Floats:
    """High where the two likeliest behaviours are close, and where it may be one that has few labels."""
    known, seen = data.labels >= 0, data.steps[KIND] == OBSERVED
    labelled = np.bincount(data.labels[known])
    votes = np.zeros((len(data), len(labelled)))
    votes[seen] = guess(x[known], data.labels[known], x[seen], int(rng.integers(2**31)))
    means = pool.means(votes)
    second, best = np.sort(means, axis=1)[:, -2:].T
    doubt = np.abs(1 - best + second) ** DOUBT_POWER + LEAST_DOUBT
    return np.asarray(doubt * (means @ np.maximum(labelled, 1.0) ** -RARITY_POWER))


def unsteadiness(pool: Stretches, places: Floats, points: Floats) -> Floats:
    """How much more than usual its steps differ. A stretch across a change has no one answer."""
    variance = pool.means((places**2).sum(axis=1, keepdims=True))[:, 0] - (points**2).sum(axis=1)
    return np.maximum(variance - np.quantile(variance, STEADY_SHARE), 0)


def nearest_apart(pool: Stretches, points: Floats, weights: Floats, costs: Floats, centres: Floats) -> Ints:
    """For each centre, the best candidate near it that overlaps none of those before."""
    free, chosen = np.ones(len(pool), bool), []
    for centre in centres:
        if not free.any():
            break
        distances = (squared_distances(points, centre[None])[:, 0] + costs) / np.sqrt(weights)
        chosen.append(best := int(np.argmin(np.where(free, distances, np.inf))))
        free &= ~pool.overlap(pool.first[best], pool.stop[best])
    return np.array(chosen, np.int64)

"""Trains the members of an ensemble."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rtclassify.blocks import Floats, Ints
from rtclassify.emissions.discriminative import Ensemble, Member
from rtclassify.emissions.network import Network
from rtclassify.fitting.discriminative.descent import Layers, Singles, descend, random_layers
from rtclassify.fitting.discriminative.variation import Mask, Variation, blurred
from rtclassify.fitting.options import Mapper
from rtclassify.model.estimators import forest_of, network_of
from rtclassify.model.training import Training
from rtclassify.progress import checkpoint
from rtclassify.schema import as_tuples, normalised

CLIP_SD = 5.0
LEAST_PROBABILITY = 1e-4  # so that one sure mistake cannot overrule its neighbours
BALANCE = 0.5  # rare behaviours are drawn more often: 0 leaves their shares alone, and 1 evens them out
LEARNING_RATE = 6e-3
BATCH, SMALL_BATCH = 128, 64
LEAST_UPDATES = 200  # however few the labels: a network needs this many to learn anything
MAX_PENALTY = 0.005  # for a step. More than this, as few labels would call for, wipes out rare behaviours.
MAX_DRAWS = 50_000  # steps in an epoch, which bounds the time that a fit takes
DRAWN_AT_ONCE = 2048
SCALED_FROM = 5000  # steps
MAX_LEAVES = 200
DECIMALS = 4  # of weights, whose noise from training is far larger
BYTE = 127


class Examples(NamedTuple):
    """Labelled steps."""

    x: Singles
    """Steps x features."""
    labels: Ints
    in_clip: Mask

    def among(self, chosen: Mask) -> "Examples":
        return Examples(self.x[chosen], self.labels[chosen], self.in_clip[chosen])

    def weights(self) -> Floats:
        return normalised(np.bincount(self.labels)[self.labels] ** -BALANCE)


class Scaling(NamedTuple):
    centre: tuple[float, ...]
    scale: tuple[float, ...]
    clip: float = CLIP_SD

    def standardised(self, x: Singles) -> Singles:
        """As the members of an ensemble see steps x features."""
        z = np.asarray(x - np.array(self.centre, np.float32), np.float32)
        z /= np.array(self.scale, np.float32)
        z[np.isnan(z)] = 0
        return np.clip(z, -self.clip, self.clip, out=z)


def scaling_of(x: Singles) -> Scaling:
    seen = ~np.isnan(x)
    counts = np.maximum(seen.sum(axis=0), 1)
    centre = x.sum(axis=0, where=seen, dtype=np.float64) / counts
    spread = np.sqrt(((x - centre) ** 2).sum(axis=0, where=seen) / counts)
    # What single precision makes of a constant must not be taken for a spread.
    return Scaling(significant(centre), significant(np.where(spread > 1e-9 + 1e-6 * abs(centre), spread, 1)))


@dataclass(frozen=True)
class Supply:
    """Endless varied and standardised examples."""

    examples: Examples
    variation: Variation
    scaling: Scaling

    def draw(self, count: int, rng: np.random.Generator) -> tuple[Singles, Ints]:
        x, labels, in_clip = self.examples
        steps = rng.choice(len(labels), count, p=self.examples.weights())
        return self.scaling.standardised(self.variation.varied(x[steps], in_clip[steps], rng)), labels[steps]

    def batches(self, size: int, states: int, rng: np.random.Generator) -> Iterator[tuple[Singles, Singles]]:
        # Weighing the examples takes as long as drawing a tenth of them.
        count = max(DRAWN_AT_ONCE, min(len(self.examples.labels) // 10, MAX_DRAWS)) // size
        while True:
            checkpoint()
            x, labels = self.draw(count * size, rng)
            wanted = np.eye(states, dtype=np.float32)[labels]
            if self.variation.blurs:
                x, wanted = blurred(x, wanted, rng)
            yield from zip(np.split(x, count), np.split(wanted, count), strict=True)


def in_eight_bits(weights: Floats) -> Floats:
    """Each output's weights become whole multiples of a 127th of the largest."""
    unit = np.abs(weights).max(axis=0) / BYTE
    unit = np.array(significant(unit.clip(1e-9), 4))
    return np.array([significant(row) for row in np.rint(weights / unit) * unit])


def as_network(layers: Layers, eight_bit: bool) -> Network:
    doubles = [layer.astype(np.float64) for layer in layers]
    weights = [in_eight_bits(each[:-1]) if eight_bit else each[:-1].round(DECIMALS) for each in doubles]
    return network_of(weights, [each[-1].round(DECIMALS) for each in doubles])


@dataclass(frozen=True)
class Trainer:
    """It can be sent to another process."""

    settings: Training
    supply: Supply
    state_count: int
    seed: int

    def network(self, rng: np.random.Generator) -> Member:
        settings, (steps, features) = self.settings, self.supply.examples.x.shape
        draws = settings.epochs * min(steps, MAX_DRAWS)
        size = BATCH if draws > BATCH * LEAST_UPDATES else SMALL_BATCH
        layers = descend(
            random_layers([features, *settings.hidden, self.state_count], rng),
            self.supply.batches(size, self.state_count, rng),
            updates=max(LEAST_UPDATES, draws // size),
            rate=LEARNING_RATE,
            penalty=min(settings.penalty / steps, MAX_PENALTY),
        )
        return as_network(layers, settings.eight_bit)

    def forest(self, rng: np.random.Generator) -> Member:
        from sklearn.ensemble import RandomForestClassifier

        x, labels = self.supply.draw(min(len(self.supply.examples.labels), MAX_DRAWS), rng)
        # A row of no weight for every state gives the leaves a value for each, seen or not.
        x, weights = np.vstack([x, x[[0] * self.state_count]]), np.ones(len(labels))
        fitted = RandomForestClassifier(
            self.settings.trees,
            min_samples_leaf=3,
            max_leaf_nodes=MAX_LEAVES,
            random_state=int(rng.integers(2**31)),
        ).fit(x, np.r_[labels, : self.state_count], np.pad(weights, (0, self.state_count)))
        return forest_of(fitted, DECIMALS)

    def __call__(self, member: int) -> Member:
        rng = np.random.default_rng([self.seed, member])
        return self.network(rng) if member < self.settings.networks else self.forest(rng)


def teach(
    settings: Training,
    examples: Examples,
    variation: Variation,
    state_count: int,
    seed: int,
    mapper: Mapper = map,
) -> Ensemble:
    x = examples.x[:: len(examples.x) // SCALED_FROM + 1]
    scaling = scaling_of(np.vstack([x, variation.mirror.reflect(x)]) if variation.mirror else x)
    trainer = Trainer(settings, Supply(examples, variation, scaling), state_count, seed)
    return Ensemble(
        prior=significant(
            normalised(np.bincount(examples.labels, examples.weights(), state_count).clip(1e-3))
        ),
        least_probability=LEAST_PROBABILITY,
        max_missing=int(variation.blanks.sum(axis=1).max()),
        centre=scaling.centre,
        scale=scaling.scale,
        clip=scaling.clip,
        members=tuple(mapper(trainer, range(settings.networks + (settings.trees > 0)))),
    )


def significant(values: Sequence[float] | Floats, digits: int = 8) -> tuple[float, ...]:
    return as_tuples([float(f"{value:.{digits}g}") for value in values])

"""Trains the members of an ensemble."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.ensemble import RandomForestClassifier
from sklearn.neural_network import MLPClassifier

from rtclassify.blocks import ACCELERATION, Floats, Ints
from rtclassify.emissions.discriminative import Ensemble, Member
from rtclassify.features.plan import channels_of
from rtclassify.features.spec import Sampling
from rtclassify.fitting.discriminative.mirror import Mirror
from rtclassify.model.estimators import forest_of, network_of
from rtclassify.model.recipe import Training
from rtclassify.schema import as_tuples, normalised

CLIP_SD = 5.0
LEAST_PROBABILITY = 1e-4  # so that one sure mistake cannot overrule its neighbours
BALANCE = 0.5  # rare behaviours are drawn more often: 0 leaves their shares alone, and 1 evens them out
BLANKED_STEPS = 0.05  # are shown as if at the edge of a gap, or with a sensor dead
DROPPED_FEATURES = 0.1
LEARNING_RATE = 2e-3
BATCH, LEAST_BATCHES = 256, 5
MAX_DRAWS = 50_000  # steps in an epoch, which bounds the time that a fit takes
MAX_LEAVES = 200
DECIMALS = 4  # of weights, whose noise from training is far larger

Mask = NDArray[np.bool_]


def blank_patterns(sampling: Sampling, x: Floats) -> Mask:
    """The ways that features go missing: as seen in the data, and by the loss of a lesser sensor."""
    needs = [channels_of(sampling, [each]) if each.statistic else () for each in sampling.features]
    channels = sorted({channel for own in needs for channel in own} - set(ACCELERATION))
    dead = [[channel in own for own in needs] for channel in channels]
    patterns = np.unique(
        np.vstack([np.isnan(x[np.isnan(x).any(axis=1)]), *dead, np.zeros(len(needs))]), axis=0
    )
    return np.asarray(patterns[~patterns.all(axis=1)], bool)


def rounded(values: Floats) -> Floats:
    return np.asarray(values, np.float64).round(DECIMALS)


@dataclass(frozen=True, kw_only=True)
class Trainer:
    """It can be sent to another process."""

    settings: Training
    views: NDArray[np.float32]
    """The standardised steps x features, and again in the mirror if there is one."""
    labels: Ints
    state_count: int
    blanks: Mask
    seed: int

    def weights(self) -> Floats:
        return normalised(np.bincount(self.labels)[self.labels] ** -BALANCE)

    def draw(self, rng: np.random.Generator) -> tuple[NDArray[np.float32], Ints]:
        count = min(len(self.labels), MAX_DRAWS)
        steps = rng.choice(len(self.labels), count, p=self.weights())
        x = self.views[rng.integers(len(self.views), size=count), steps]
        blanked = np.flatnonzero(rng.random(count) < BLANKED_STEPS)
        x[blanked] *= ~self.blanks[rng.integers(len(self.blanks), size=len(blanked))]
        return x, self.labels[steps]

    def network(self, rng: np.random.Generator) -> Member:
        """Its weights are their mean over the last third of the epochs."""
        batch, epochs = min(BATCH, max(1, len(self.labels) // LEAST_BATCHES)), self.settings.epochs
        fitted = MLPClassifier(
            self.settings.hidden,
            alpha=self.settings.penalty * batch / len(self.labels),  # scikit-learn's is for one batch
            batch_size=batch,
            learning_rate_init=LEARNING_RATE,
            shuffle=False,
            random_state=int(rng.integers(2**31)),
        )
        dropped = DROPPED_FEATURES * min(1, (self.views.shape[2] - 1) / 40)  # a few features have no spares
        kept = []
        for epoch in range(epochs):
            x, labels = self.draw(rng)
            x *= (rng.random(x.shape, np.float32) >= dropped) / np.float32(1 - dropped)
            fitted.partial_fit(x, labels, classes=np.arange(self.state_count))
            if epoch >= 2 * epochs // 3:
                kept.append([each.copy() for each in (*fitted.coefs_, *fitted.intercepts_)])
        means = [rounded(np.mean(each, axis=0)) for each in zip(*kept, strict=True)]
        return network_of(means[: len(fitted.coefs_)], means[len(fitted.coefs_) :])

    def forest(self, rng: np.random.Generator) -> Member:
        x, labels = self.draw(rng)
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


@dataclass(frozen=True, kw_only=True)
class Lesson:
    """What every ensemble of one fit has in common."""

    state_count: int
    blanks: Mask
    seed: int
    mapper: Any = map

    def teach(self, settings: Training, x: Floats, labels: Ints, mirror: Mirror | None) -> Ensemble:
        """From steps x features, all labelled."""
        views = np.array([x, mirror.reflect(x)] if mirror else [x])
        masked = np.ma.masked_invalid(views.reshape(-1, x.shape[1]))
        centre = significant(masked.mean(axis=0).filled(0))
        scale = significant([sd if sd > 1e-9 else 1 for sd in masked.std(axis=0).filled(1)])
        trainer = Trainer(
            settings=settings,
            views=np.clip(np.nan_to_num((views - centre) / scale), -CLIP_SD, CLIP_SD).astype(np.float32),
            labels=labels,
            state_count=self.state_count,
            blanks=self.blanks,
            seed=self.seed,
        )
        return Ensemble(
            prior=significant(
                normalised(np.bincount(labels, trainer.weights(), self.state_count).clip(1e-3))
            ),
            least_probability=LEAST_PROBABILITY,
            max_missing=int(self.blanks.sum(axis=1).max()),
            centre=centre,
            scale=scale,
            clip=CLIP_SD,
            members=tuple(self.mapper(trainer, range(settings.networks + (settings.trees > 0)))),
        )


def significant(values: Sequence[float] | Floats) -> tuple[float, ...]:
    return as_tuples([float(f"{value:.8g}") for value in values])

"""The densities kept beside a classifier, which is as sure of itself on strange data as on familiar."""

import dataclasses
import warnings

import numpy as np
from msgspec.structs import replace
from sklearn.exceptions import ConvergenceWarning
from sklearn.mixture import GaussianMixture

from rtclassify.blocks import Floats
from rtclassify.emissions.base import Site
from rtclassify.emissions.mixture import Mixture
from rtclassify.emissions.mvnormal import MultivariateNormal
from rtclassify.emissions.terms import Term
from rtclassify.fitting.data.dataset import Dataset
from rtclassify.fitting.discriminative.folds import choose_folds
from rtclassify.fitting.discriminative.mirror import Mirror, mirror_across, quarter_turns
from rtclassify.fitting.discriminative.variation import Mask, Variation
from rtclassify.fitting.misfit import LIMIT, contrast_rule, monitor_rule
from rtclassify.model.model import Misfit, Model
from rtclassify.model.training import Training
from rtclassify.schema import as_tuples, normalised

FEATURES_BY_DEFAULT = 12
STEPS_PER_COMPONENT = 150
LEAST_STEPS, MAX_STEPS = 20, 3000
BLUR = 0.02  # of each feature's variance, added so that no component hugs one recording
TILT_DEG = 7.0
STRANGE_SD, STRANGE_SHARE = 4.0, 0.02  # of the component that stands for whatever else may come
NEW_COMPONENTS, MAX_COMPONENTS = 4, 32  # that adapting adds, and up to which it does


def spread_of(x: Floats) -> Floats:
    return np.where(x.std(axis=0) > 1e-6, x.std(axis=0), 1)


def fit_mixture(x: Floats, components: int, rng: np.random.Generator) -> Mixture:
    """To steps x features."""
    scale = spread_of(x)
    mixture = GaussianMixture(
        min(components, max(1, len(x) // STEPS_PER_COMPONENT)),
        reg_covar=BLUR,
        max_iter=10,
        init_params="random_from_data",
        random_state=int(rng.integers(2**31)),
    )
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):  # a rough fit will do
        mixture.fit(x / scale)
    covariances = mixture.covariances_ * np.outer(scale, scale)
    parts = tuple(
        MultivariateNormal(mean=as_tuples(mean), covariance=as_tuples(covariance))
        for mean, covariance in zip(mixture.means_ * scale, covariances, strict=True)
    )
    return Mixture(weights=as_tuples(mixture.weights_), components=parts)


def blended(one: Mixture, other: Mixture, share: float) -> Mixture:
    """`share` is the other's."""
    weights = np.append((1 - share) * np.array(one.weights), share * np.array(other.weights))
    return Mixture(weights=as_tuples(normalised(weights)), components=(*one.components, *other.components))


def log_density(mixture: Mixture, x: Floats) -> Floats:
    return mixture.log_density(Site(np.ascontiguousarray(x.T), tuple(range(x.shape[1]))))


def contrast(worn: Mixture, against: Mixture, x: Floats) -> Floats:
    return np.asarray(np.clip(log_density(worn, x) - log_density(against, x), -LIMIT, LIMIT))


@dataclasses.dataclass(frozen=True)
class Watcher:
    variation: Variation
    turns: list[Mirror]
    components: int
    rng: np.random.Generator

    def sample(self, x: Floats) -> Floats:
        some = x[self.rng.permutation(len(x))[:MAX_STEPS]]
        return self.variation.remounted(some, self.rng).astype(np.float64)

    def worn(self, x: Floats) -> Mixture:
        return fit_mixture(self.sample(x), self.components, self.rng)

    def against(self, x: Floats) -> Mixture:
        """The same movements from a turned tag, and anything else at all."""
        x = self.sample(x)
        wide = np.diag((STRANGE_SD * spread_of(x)) ** 2)
        strange = MultivariateNormal(mean=as_tuples(x.mean(axis=0)), covariance=as_tuples(wide))
        anything = Mixture(weights=(1.0,), components=(strange,))
        if not self.turns:
            return anything
        parts = zip(self.turns, np.array_split(x, len(self.turns)), strict=True)
        turned = np.vstack([turn.reflect(part) for turn, part in parts])
        return blended(fit_mixture(turned, self.components * 3 // 2, self.rng), anything, STRANGE_SHARE)


def whole_steps_of(data: Dataset, names: tuple[str, ...]) -> tuple[Floats, Mask]:
    x = np.column_stack([data.column(name) for name in names])
    whole = np.asarray(np.isfinite(x).all(axis=1))
    return x[whole], whole


def fit_monitor(
    model: Model, settings: Training, data: Dataset, mirror: Mirror | None, seed: int
) -> Misfit | None:
    """From all steps, labelled or not; None if the recordings are too short."""
    by_name = dict(zip(model.feature_names, model.features, strict=True))
    names = (
        tuple(name for name in settings.monitor if name in by_name) or tuple(by_name)[:FEATURES_BY_DEFAULT]
    )
    features, (x, whole) = [by_name[name] for name in names], whole_steps_of(data, names)
    folds = choose_folds(data, np.where(whole, 0, -1)) if len(x) >= LEAST_STEPS else None
    if not folds or len(x) - np.bincount(folds.of_step[whole]).max() < LEAST_STEPS:
        return None
    variation = Variation(
        features=features,
        blanks=np.empty((0, len(names)), bool),
        mirror=mirror and mirror_across(features, mirror.axis),
        tilt_deg=TILT_DEG,
    )
    turns, fold_of = quarter_turns(features), folds.of_step[whole]
    watcher = Watcher(variation, turns or [], settings.monitor_components, np.random.default_rng(seed))
    worn, held_out = watcher.worn(x), np.empty(len(x))
    term, masks = Term(features=names, by_state=(worn,)), [fold_of == k for k in np.unique(fold_of)]
    if turns is None:  # there is no telling what a turned tag would give
        for held in masks:
            held_out[held] = log_density(watcher.worn(x[~held]), x[held])
        return monitor_rule(model, term, log_density(worn, x), held_out)
    against = watcher.against(x)
    if folds.individual_of is None:
        held_out = contrast(worn, against, x)
    else:
        for held in masks:
            held_out[held] = contrast(watcher.worn(x[~held]), watcher.against(x[~held]), x[held])
    some = x[:: len(x) // STEPS_PER_COMPONENT + 1]
    contrasts = [float(contrast(worn, against, turn.reflect(some)).mean()) for turn in turns]
    turned = np.median(contrasts or [-LIMIT])
    return contrast_rule(model, term, Term(features=names, by_state=(against,)), held_out, float(turned))


def widened_monitor(misfit: Misfit, data: Dataset, seed: int) -> Misfit:
    """A tag that the model has been adapted to is no misfit."""
    terms = misfit.emissions
    mixtures = [each for term in terms for each in term.by_state if isinstance(each, Mixture)]
    if len(terms) != 1 or len(mixtures) != 1:
        return misfit
    worn, x = mixtures[0], whole_steps_of(data, terms[0].features)[0]
    if len(x) < LEAST_STEPS:
        return misfit
    if len(worn.weights) >= MAX_COMPONENTS:
        kept = np.argsort(worn.weights)[NEW_COMPONENTS:]
        weights = as_tuples(normalised(np.array(worn.weights)[kept]))
        worn = Mixture(weights=weights, components=tuple(worn.components[k] for k in kept))
    rng = np.random.default_rng(seed)
    worn = blended(worn, fit_mixture(x[rng.permutation(len(x))[:MAX_STEPS]], NEW_COMPONENTS, rng), 0.5)
    return replace(misfit, emissions=(replace(terms[0], by_state=(worn,)),))

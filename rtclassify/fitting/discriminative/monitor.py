"""The density kept beside a classifier, which is as sure of itself on strange data as on familiar."""

import warnings
from collections.abc import Sequence

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.mixture import GaussianMixture

from rtclassify.blocks import Floats
from rtclassify.emissions.base import Site
from rtclassify.emissions.mixture import Mixture
from rtclassify.emissions.mvnormal import MultivariateNormal
from rtclassify.emissions.terms import Term
from rtclassify.fitting.data.dataset import Dataset
from rtclassify.fitting.discriminative.folds import choose_folds
from rtclassify.fitting.misfit import monitor_rule
from rtclassify.model.model import Misfit, Model
from rtclassify.schema import as_tuples

FEATURES_BY_DEFAULT = 12
MAX_COMPONENTS, STEPS_PER_COMPONENT = 16, 400
LEAST_STEPS, MAX_STEPS = 20, 8000
BLUR = 0.02  # of each feature's variance, added so that no component hugs one recording


def fit_mixture(x: Floats, rng: np.random.Generator) -> Mixture:
    """To features x steps."""
    x = x.T[rng.permutation(x.shape[1])[:MAX_STEPS]]
    scale = np.where(x.std(axis=0) > 1e-9, x.std(axis=0), 1)
    mixture = GaussianMixture(
        min(MAX_COMPONENTS, max(1, len(x) // STEPS_PER_COMPONENT)),
        reg_covar=BLUR,
        max_iter=20,
        init_params="random_from_data",
        random_state=int(rng.integers(2**31)),
    )
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):  # a rough fit will do
        mixture.fit(x / scale)
    covariances = mixture.covariances_ * np.outer(scale, scale)
    components = tuple(
        MultivariateNormal(mean=as_tuples(mean), covariance=as_tuples(covariance))
        for mean, covariance in zip(mixture.means_ * scale, covariances, strict=True)
    )
    return Mixture(weights=as_tuples(mixture.weights_), components=components)


def fit_monitor(model: Model, wanted: Sequence[str], data: Dataset, seed: int) -> Misfit | None:
    """One mixture for all behaviours, labelled or not; None if the recordings are too short."""
    names = tuple(name for name in wanted if name in model.feature_names)
    names = names or model.feature_names[:FEATURES_BY_DEFAULT]
    x, rng = np.array([data.column(name) for name in names]), np.random.default_rng(seed)
    whole = np.isfinite(x).all(axis=0)
    x, folds = x[:, whole], choose_folds(data, data.labels).of_step[whole]
    if len(folds) - np.bincount(folds, minlength=1).max() < LEAST_STEPS:
        return None

    def log_density(mixture: Mixture, steps: Floats) -> Floats:
        return mixture.log_density(Site(np.ascontiguousarray(steps), tuple(range(len(names)))))

    held_out, mixture = np.empty(len(folds)), fit_mixture(x, rng)
    for held in (folds == fold for fold in np.unique(folds)):
        held_out[held] = log_density(fit_mixture(x[:, ~held], rng), x[:, held])
    return monitor_rule(model, Term(features=names, by_state=(mixture,)), log_density(mixture, x), held_out)

"""The density kept beside a classifier, which is as sure of itself on strange data as on familiar."""

import warnings

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.mixture import GaussianMixture

from rtclassify.blocks import Floats
from rtclassify.emissions.mixture import Mixture
from rtclassify.emissions.mvnormal import MultivariateNormal
from rtclassify.emissions.terms import Term
from rtclassify.schema import as_tuples

MAX_COMPONENTS, STEPS_PER_COMPONENT = 16, 400
MAX_STEPS = 8000
BLUR = 0.02  # of each feature's variance, added so that no component hugs one recording


def monitor_term(names: tuple[str, ...], x: Floats, seed: int) -> Term | None:
    """One mixture for all behaviours, labelled or not, from steps x features."""
    x = np.random.default_rng(seed).permutation(x[np.isfinite(x).all(axis=1)])[:MAX_STEPS]
    if len(x) < 10 * len(names):
        return None
    scale = np.where(x.std(axis=0) > 1e-9, x.std(axis=0), 1)
    count = min(MAX_COMPONENTS, max(1, len(x) // STEPS_PER_COMPONENT))
    mixture = GaussianMixture(
        count, reg_covar=BLUR, max_iter=20, init_params="random_from_data", random_state=seed % 2**32
    )
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):  # a rough fit will do
        mixture.fit(x / scale)
    components = tuple(
        MultivariateNormal(
            mean=as_tuples(mean * scale), covariance=as_tuples(covariance * np.outer(scale, scale))
        )
        for mean, covariance in zip(mixture.means_, mixture.covariances_, strict=True)
    )
    return Term(
        features=names, by_state=(Mixture(weights=as_tuples(mixture.weights_), components=components),)
    )

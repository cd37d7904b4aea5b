"""Models from other libraries."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from rtclassify.blocks import Floats
from rtclassify.errors import InputError
from rtclassify.model.files import from_builtins
from rtclassify.model.model import VERSION, Model


def from_hmmlearn(
    fitted: Any, *, states: Sequence[str] | None = None, features: Sequence[str] | None = None
) -> Model:
    """A fitted GaussianHMM or GMMHMM as a model that takes one row of its features a second."""
    if not all(hasattr(fitted, name) for name in ("startprob_", "transmat_", "means_", "covariance_type")):
        raise InputError("from_hmmlearn takes a GaussianHMM or a GMMHMM that has been fitted.")
    means = np.asarray(fitted.means_, np.float64)
    count, size = len(means), means.shape[-1]
    names = list(features or (f"x{k + 1}" for k in range(size)))
    if len(names) != size:
        raise InputError(f"features gives {len(names)} names for the model's {size} columns.")
    covariances = full_covariances(fitted, means)
    if means.ndim == 3:
        mixtures = [
            {"family": "mixture", "weights": np.asarray(weights).tolist(), "components": gaussians(*own)}
            for weights, *own in zip(fitted.weights_, means, covariances, strict=True)
        ]
        emissions = [{"features": names, "by_state": mixtures}]
    elif fitted.covariance_type in ("full", "tied"):
        emissions = [{"features": names, "by_state": gaussians(means, covariances)}]
    else:
        emissions = [
            {
                "features": [name],
                "by_state": gaussians(means[:, k : k + 1], covariances[:, k : k + 1, k : k + 1]),
            }
            for k, name in enumerate(names)
        ]
    process = {
        "transitions": np.asarray(fitted.transmat_).tolist(),
        "initial": np.asarray(fitted.startprob_).tolist(),
    }
    return from_builtins(
        {
            "version": VERSION,
            "features": [{"name": name} for name in names],
            "states": list(states or (f"state{k + 1}" for k in range(count))),
            "process": {"kind": "markov", **process},
            "emissions": emissions,
        }
    )


def full_covariances(fitted: Any, means: Floats) -> Floats:
    # GaussianHMM's public `covars_` has the wrong shape for some spherical models, so read its source.
    stored = np.asarray(fitted.covars_ if means.ndim == 3 else fitted._covars_, np.float64)
    if fitted.covariance_type in ("diag", "spherical"):
        stored = stored.reshape(*means.shape[:-1], -1, 1) * np.eye(means.shape[-1])
    elif fitted.covariance_type == "tied":
        stored = stored[..., None, :, :]
    return np.broadcast_to(stored, (*means.shape, means.shape[-1]))


def gaussians(means: Floats, covariances: Floats) -> list[dict[str, Any]]:
    return [
        {"family": "normal", "mean": float(mean[0]), "sd": float(np.sqrt(covariance[0, 0]))}
        if len(mean) == 1
        else {"family": "mvnormal", "mean": mean.tolist(), "covariance": covariance.tolist()}
        for mean, covariance in zip(means, covariances, strict=True)
    ]

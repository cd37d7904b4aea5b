"""Split R-hat and the effective sample size, of ranks made normal. Traces are chains x draws."""

import numpy as np
from scipy.special import ndtri
from scipy.stats import rankdata

from rtclassify.blocks import Floats


def normal_halves(traces: Floats) -> Floats:
    half = traces.shape[1] // 2
    halves = np.vstack([traces[:, :half], traces[:, -half:]])
    return ndtri((rankdata(halves).reshape(halves.shape) - 3 / 8) / (halves.size + 1 / 4))


def variances(halves: Floats) -> tuple[float, float]:
    """Within the halves, and over all of them."""
    return halves.var(axis=1, ddof=1).mean(), halves.var(axis=1).mean() + halves.mean(axis=1).var(ddof=1)


def r_hat(traces: Floats) -> float:
    """1 for a constant; at most 99, which is what chains that never move from different values get."""
    within, overall = variances(normal_halves(traces))
    return float(min(np.sqrt((overall + 1e-12) / (within + 1e-12)), 99))


def effective_size(traces: Floats) -> float:
    """Autocorrelations are summed in pairs while those are positive and falling (Geyer's rule)."""
    if np.ptp(traces) == 0:
        return traces.size
    halves = normal_halves(traces)
    length, (within, overall) = halves.shape[1], variances(halves)
    spectra = np.abs(np.fft.rfft(halves - halves.mean(axis=1, keepdims=True), 2 * length)) ** 2
    covariances = np.fft.irfft(spectra.mean(axis=0))[: length // 2 * 2] / (length - 1)
    pairs = (1 - (within - covariances) / overall).reshape(-1, 2).sum(axis=1)
    return float(halves.size / max(2 * np.minimum.accumulate(pairs).clip(min=0).sum() - 1, 1))

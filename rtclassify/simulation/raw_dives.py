"""Raw acceleration and depth that have a simulated whale's features (Sidrow et al., appendix).

A window's mean sets its DFT at 0 Hz. Each other coefficient is imaginary, with a random sign and a
gamma-distributed power whose shape falls with the cube of the frequency; up to the wiggliness's highest
frequency, those powers add up to the simulated wiggliness.
"""

import numpy as np

from rtclassify.blocks import ACCELERATION, Floats, Ints
from rtclassify.emissions.gamma import Gamma
from rtclassify.errors import InputError
from rtclassify.features import steps
from rtclassify.features.sliding_dft import bins_of
from rtclassify.model.model import Model
from rtclassify.simulation.steps import Simulated

DESCENT_M_PER_S = 1.0


def whale_features(model: Model) -> tuple[list[int], int, list[Gamma]]:
    """The columns of the three means and of the wiggliness, and the latter's distribution in each state."""
    described = {name: term for term in model.emissions for name in term.features}
    found = {
        (feature.statistic, feature.signals): index
        for index, feature in enumerate(model.features)
        if feature.name in described and not feature.transform and feature.window_s in (None, model.hop_s)
    }
    wanted = [*(("mean", (axis,)) for axis in ACCELERATION), ("wiggliness", ACCELERATION)]
    if model.dives and model.sample_rate and all(key in found for key in wanted):
        *means, wiggliness = (found[key] for key in wanted)
        gammas = [
            each for each in described[model.feature_names[wiggliness]].by_state if isinstance(each, Gamma)
        ]
        if len(gammas) == len(model.own_states):
            return [steps.FEATURES + index for index in means], steps.FEATURES + wiggliness, gammas
    raise InputError(
        "Raw signals can be simulated only for a model like the whale recipe's. Leave out --raw."
    )


def windows_of(model: Model, simulated: Simulated, under: Ints, rng: np.random.Generator) -> Floats:
    """Windows x samples x axes."""
    means, wiggliness, gammas = whale_features(model)
    width = round(model.hop_s * model.rate)
    counted = bins_of(model.features[wiggliness - steps.FEATURES], width, model.rate) - 1
    bins = np.arange(1, width // 2 + 1)
    shares = (bins + 1.0) ** -3 * (2 * bins < width)
    shape, scale = np.array([((g.mean / g.sd) ** 2, g.sd**2 / g.mean) for g in gammas])[
        simulated.states[under]
    ].T
    powers = (
        rng.gamma(shape[:, None, None] * np.outer(shares / shares[counted].sum(), np.ones(3) / 3)) + 1e-300
    )
    inside = powers[:, counted] / powers[:, counted].sum(axis=(1, 2), keepdims=True)
    powers *= scale[:, None, None]
    # The model smooths the signal before it measures, so put in as much more as that takes out.
    span = 2 * int(model.signals.smooth_s * model.rate / 2 + 1e-9) + 1
    passed = np.maximum(np.sinc(span * bins[counted] / width) / np.sinc(bins[counted] / width), 0.2)
    powers[:, counted] = inside * simulated.steps[wiggliness, under, None, None] / passed[:, None] ** 2
    spectrum = 1j * rng.choice([-1, 1], powers.shape) * np.sqrt(powers)
    level = width * simulated.steps[means][:, under].T[:, None]
    return np.fft.irfft(np.concatenate([level, spectrum], axis=1), width, axis=1)


def raw_dives(model: Model, simulated: Simulated, seed: int = 0) -> tuple[Floats, Ints]:
    """Rows of time, ax, ay, az and depth at the model's rate, and the step that each row belongs to."""
    table, rate, width = simulated.steps, model.rate, round(model.hop_s * model.rate)
    under = np.flatnonzero(table[steps.KIND] == steps.OBSERVED)
    windows = windows_of(model, simulated, under, np.random.default_rng([seed, 1]))
    assert model.dives
    if not len(under):
        raise InputError("That is too short to hold a dive. Simulate more steps.")
    row = np.arange(table.shape[1] * width)
    latest = np.maximum(np.searchsorted(under, np.arange(table.shape[1]), "right") - 1, 0)
    acceleration = np.repeat(windows.mean(axis=1)[latest, None], width, axis=1)
    acceleration[under] = windows
    starts = np.round((table[steps.TIME] - table[steps.TIME, 0]) * rate)
    step_of = np.searchsorted(starts, row, "right") - 1
    deep = table[steps.KIND, step_of] == steps.OBSERVED
    # A straight line through the threshold, so that smoothing does not move a dive's start or end.
    crossings = np.concatenate([[-np.inf], np.flatnonzero(np.diff(deep)) + 0.5, [np.inf]])
    after = np.searchsorted(crossings, row)
    metres = np.minimum(row - crossings[after - 1], crossings[after] - row) / rate * DESCENT_M_PER_S
    threshold = model.dives.threshold_m
    depth = np.where(
        deep, np.minimum(threshold + metres, table[steps.DEPTH, step_of]), np.maximum(threshold - metres, 0)
    )
    return np.column_stack([table[steps.TIME, 0] + row / rate, acceleration.reshape(-1, 3), depth]), step_of

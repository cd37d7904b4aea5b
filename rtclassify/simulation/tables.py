"""Simulated data as tables that `fit`, `classify` and `evaluate` read."""

import numpy as np

from rtclassify.batch.feature_tables import step_columns
from rtclassify.blocks import ACCELERATION, DEPTH, LABEL, Floats, Ints
from rtclassify.covariates.series import CovariateSeries
from rtclassify.covariates.sources import CovariateValues
from rtclassify.model.model import Model
from rtclassify.recordings.tables.output import Column, format_times
from rtclassify.simulation.raw_dives import raw_dives
from rtclassify.simulation.steps import Simulated, simulate_steps


def covariate_columns(model: Model, values: CovariateValues, times: Floats) -> dict[str, Floats]:
    columns = {}
    for covariate in model.covariates:
        value = values.get(covariate.name, covariate.default)
        if isinstance(value, CovariateSeries):
            moments, readings = value.buffer(covariate.levels)[1 : 1 + 2 * len(value)].reshape(-1, 2).T
            latest = np.searchsorted(moments, times, "right") - 1
            fresh = (
                (latest >= 0) & (times - moments[latest] <= covariate.max_age_s) & ~np.isnan(readings[latest])
            )
            columns[covariate.name] = np.where(fresh, readings[latest], covariate.encode(covariate.default))
        else:
            columns[covariate.name] = np.full(len(times), covariate.encode(value))
    return columns


def truth_columns(model: Model, simulated: Simulated, steps: Ints | slice) -> dict[str, Column]:
    columns: dict[str, Column] = {LABEL: np.array(model.states, object)[simulated.states[steps]]}
    if model.coarse_states:
        columns["coarse_label"] = np.array([*model.coarse_states, ""], object)[simulated.coarse_states[steps]]
    return columns


def simulated_table(
    model: Model, count: int, seed: int, start: float | None, values: CovariateValues, raw: bool
) -> dict[str, Column]:
    """Times are seconds from 0 unless there is a `start`."""
    covariates = covariate_columns(model, values, (start or 0) + model.step_s * np.arange(count))
    shortest_s = model.dives.min_duration_s + 1 / model.rate if raw and model.dives else 0
    simulated = simulate_steps(
        model, count, seed=seed, start=start or 0, covariates=covariates, shortest_dive_s=shortest_s
    )
    if not raw:
        levels = {covariate.name: list(covariate.levels) for covariate in model.covariates}
        columns = step_columns(model.source, levels, simulated.steps, start is not None)
        return columns | truth_columns(model, simulated, slice(None))
    rows, step_of = raw_dives(model, simulated, seed)
    signals = dict(zip((*ACCELERATION, DEPTH), rows[:, 1:].T.round(3) + 0.0, strict=True))
    return {
        "time": format_times(rows[:, 0], start is not None),
        **signals,
        **truth_columns(model, simulated, step_of),
    }

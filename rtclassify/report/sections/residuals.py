"""Pseudo-residuals, which are standard normal if the model is right."""

from collections.abc import Iterator

import numpy as np
from matplotlib.axes import Axes
from scipy.special import ndtri

from rtclassify.blocks import Floats
from rtclassify.fitting.likelihood.left_out import left_out_residuals
from rtclassify.model.processes import Conditional
from rtclassify.report.context import Context, Decoded
from rtclassify.report.figures import GREY, MAX_PANELS, colour, figure, panels
from rtclassify.report.markup import Html, Section, first_of

LEAST_STEPS = 20
LEAST_LEFT_OUT = 10
LAGS = 30
QUANTILES = 120
LIMIT = 6.0


def section(context: Context) -> Section | None:
    if not (decoded := context.decoded):
        return None
    columns = zip(context.model.feature_names, decoded.decisions.residuals.T, strict=True)
    usable = {name: own.clip(-LIMIT, LIMIT) for name, own in columns if (~np.isnan(own)).sum() >= LEAST_STEPS}
    if not usable:
        return None
    count, cut = min(len(usable), MAX_PANELS), first_of(MAX_PANELS, len(usable), "features")
    (shape, shape_axes), (memory, memory_axes) = (panels(count, 4, 2.2, sharey=True) for _ in range(2))
    for (name, values), left, right in zip(usable.items(), shape_axes, memory_axes, strict=False):
        draw_quantiles(left, values[~np.isnan(values)])
        draw_autocorrelation(right, decoded, values)
        left.set_title(name)
        right.set_title(name)
    shape_axes[0].set_ylabel("pseudo-residual")
    memory_axes[0].set_ylabel("autocorrelation")
    on_shape = (
        "A pseudo-residual says how surprising a value was, given all before it. Points along the line mean "
        "that the distributions have the right shape; ends that are steeper than it mean more extreme values "
        f"than the model allows. Values beyond ±{LIMIT:g} are drawn there."
    )
    on_memory = (
        "Bars within the grey band mean that the model explains how one step follows another. Tall ones mean "
        "that it takes repeated evidence for new, and so is too sure: try an autoregressive family, a longer "
        "hop or another state. Windows longer than the hop always leave some."
    )
    parts = [
        figure(shape, "Normal quantile plots.", on_shape + cut),
        figure(memory, "Autocorrelation.", on_memory + cut),
    ]
    return Section("Pseudo-residuals", [*parts, *given_all_others(decoded)])


def given_all_others(decoded: Decoded) -> Iterator[Html]:
    model = decoded.model
    if isinstance(model.process, Conditional) or model.classified_features:
        return
    of_steps, of_dives = left_out_residuals(model, decoded.data.steps_for(model))
    for residuals, what in ((of_steps, "step"), (of_dives, "dive")):
        usable = {
            name: seen
            for name, own in residuals.items()
            if len(seen := own[~np.isnan(own)]) >= LEAST_LEFT_OUT
        }
        if usable:
            drawing, axes = panels(min(len(usable), MAX_PANELS), 4, 2.2, sharey=True)
            for panel, (name, values) in zip(axes, usable.items(), strict=False):
                draw_quantiles(panel, values.clip(-LIMIT, LIMIT))
                panel.set_title(name)
            axes[0].set_ylabel("pseudo-residual")
            reading = f"Here each {what} is judged by all the other data, later too, so that one that "
            reading += (
                "begins a new bout is no surprise. Points off the line are true outliers, or a wrong shape."
            )
            cut = first_of(MAX_PANELS, len(usable), "features")
            yield figure(drawing, f"Each {what} given all the others.", reading + cut)


def draw_quantiles(axes: Axes, values: Floats) -> None:
    reach = -ndtri(0.5 / len(values))
    ranks = np.arange(len(values))
    expected = ndtri((ranks + 0.5) / len(values))
    shown = np.unique(np.searchsorted(expected, np.linspace(-reach, reach, QUANTILES)).clip(max=ranks[-1]))
    axes.axline((0, 0), slope=1, color=GREY)
    axes.plot(expected[shown], np.sort(values)[shown], ".", color=colour(0), markersize=4)
    axes.set_xlabel("normal quantile")


def autocorrelation(decoded: Decoded, values: Floats, lag: int) -> float:
    """Over pairs with no gap between them."""
    centred, earlier = values - np.nanmean(values), decoded.pairs(lag)
    products = centred[earlier] * centred[earlier + lag]
    products, variance = products[~np.isnan(products)], np.nanvar(values)
    return float(products.mean() / variance) if len(products) >= LEAST_STEPS and variance > 0 else np.nan


def draw_autocorrelation(axes: Axes, decoded: Decoded, values: Floats) -> None:
    lags, chance = np.arange(1, LAGS + 1), 1.96 / np.sqrt((~np.isnan(values)).sum())
    axes.axhspan(-chance, chance, color=GREY)
    heights = [autocorrelation(decoded, values, lag) for lag in lags.tolist()]
    axes.vlines(lags * decoded.model.step_s, 0, heights, color=colour(0), linewidth=2)
    axes.update_datalim([(0, -0.1), (0, 1)])
    axes.set_xlabel("seconds apart")

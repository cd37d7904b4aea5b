"""The long-run share of each state against each covariate that moves the transitions."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from rtclassify.blocks import Floats
from rtclassify.covariates.spec import TIME_OF_DAY
from rtclassify.errors import InputError
from rtclassify.fitting.likelihood.uncertainty import draw_models
from rtclassify.model.covariates import Factor, default_value, factor_values, parse_term
from rtclassify.model.model import Model
from rtclassify.model.processes import Markov, SemiMarkov, stationary
from rtclassify.report.chains import named_chains, penalised_groups
from rtclassify.report.context import Context, usual_range
from rtclassify.report.figures import MAX_PANELS, add_key, colour, figure, panels, short, state_key
from rtclassify.report.markup import Html, Section, first_of

DRAWS = 200
POINTS = 25
CLOCK = -1  # as `Factor.covariate` has it


class TermRange(NamedTuple):
    """The values that one covariate is taken through."""

    covariate: int
    name: str
    values: Floats
    levels: tuple[str, ...] = ()


def section(context: Context) -> Section | None:
    model, parts = context.model, []
    if not any(chain.effects for chain in model.process.chains()):
        return None
    try:
        draws = draw_models(model, DRAWS)
    except InputError:
        draws = []
    for index, (title, _, names, chain) in enumerate(named_chains(model)):
        used = sorted(
            {each.covariate for term in chain.effects for each in parse_term(term, model.covariates)}
        )
        if not used:
            continue
        drawing, axes = panels(min(len(used), MAX_PANELS), 2, 3.0)
        for panel, covariate in zip(axes, used, strict=False):
            sweep = sweep_of(context, covariate)
            terms = term_values(model, chain, sweep)
            drawn = [long_run_shares(each.process.chains()[index], terms) for each in draws]
            draw(panel, sweep, long_run_shares(chain, terms), drawn)
        add_key(drawing, state_key(names))
        reading = "This is how time would be divided if a covariate stayed at one value, and any others at "
        reading += "their defaults." + (" Bands and bars are 95% intervals." if draws else "")
        if not context.decoded:
            reading += " Without recordings, a number goes 2 units either side of its default, unless smooth."
        cut = first_of(MAX_PANELS, len(used), "covariates")
        parts.append(figure(drawing, f"Stationary probabilities{title}.", reading + cut))
        others = [each.process.chains()[index] for each in draws]
        for group in penalised_groups(model, chain):
            covariate = parse_term(list(chain.effects)[group.terms[0]], model.covariates)[0].covariate
            sweep = sweep_of(context, covariate)
            parts.append(
                transition_figure(
                    f"{group.name}{title}", names, sweep, term_values(model, chain, sweep), [chain, *others]
                )
            )
    return Section("Covariates", parts)


def transition_figure(
    title: str, names: Sequence[str], sweep: TermRange, terms: Floats, chains: list[Markov]
) -> Html:
    """The first of `chains` is the model's, and any others are drawn from its uncertainty."""
    chain, (chances, *drawn) = chains[0], [each.matrix(terms) for each in chains]
    moves = [(i, j) for i, j in np.argwhere(chain.matrix() > 0) if i != j]
    drawing, axes = panels(
        min(len(moves), MAX_PANELS), 2 if sweep.levels else 3, 3.0 if sweep.levels else 2.3
    )
    for panel, (i, j) in zip(axes, moves, strict=False):
        draw(panel, sweep, chances[:, i, j, None], [each[:, i, j, None] for each in drawn])
        panel.set(title=f"{names[i]} to {names[j]}", ylabel="chance in a step")
        panel.autoscale(axis="y")
        panel.set_ylim(bottom=0)
        panel.yaxis.set_major_formatter(PercentFormatter(1))
    reading = (
        "Each is drawn towards the population's, the more so the fewer its data; a new one is given that."
        if sweep.levels
        else "The data choose how much each curve bends. Beyond the values seen, it stays level."
    )
    reading += " Bands and bars are 95% intervals." if drawn else ""
    return figure(
        drawing, f"Transitions by {title}.", reading + first_of(MAX_PANELS, len(moves), "transitions")
    )


def sweep_of(context: Context, index: int) -> TermRange:
    if index == CLOCK:
        return TermRange(
            index, f"{TIME_OF_DAY} ({context.model.timezone})", np.linspace(0, 24, 2 * POINTS - 1)
        )
    covariate = context.model.covariates[index]
    if covariate.levels:
        return TermRange(index, covariate.name, np.arange(float(len(covariate.levels))), covariate.levels)
    default = covariate.encode(covariate.default)
    limits = (covariate.basis.low, covariate.basis.high) if covariate.basis else None
    limits = usual_range(context.decoded.data.column(covariate.name)) if context.decoded else limits
    return TermRange(index, covariate.name, np.linspace(*limits or (default - 2, default + 2), POINTS))


def term_values(model: Model, chain: Markov, sweep: TermRange) -> Floats:
    """The sweep's values x the chain's terms."""

    def value(text: str, factor: Factor) -> Floats:
        if factor.covariate != sweep.covariate:
            return np.full(len(sweep.values), default_value(text, model.covariates))
        return factor_values(factor, model.covariates, sweep.values)

    factors = [map(value, term.split(":"), parse_term(term, model.covariates)) for term in chain.effects]
    return np.array([np.prod(list(own), axis=0) for own in factors], np.float64).T


def long_run_shares(chain: Markov, terms: Floats) -> Floats:
    shares = np.array([stationary(matrix) for matrix in chain.matrix(terms)])
    if isinstance(chain, SemiMarkov):
        shares *= [hazards.occupancy().sum() for hazards in chain.hazards()]
    return shares / shares.sum(axis=1, keepdims=True)


def draw(axes: Axes, sweep: TermRange, shares: Floats, drawn: list[Floats]) -> None:
    low, high = np.quantile(drawn or [shares], [0.025, 0.975], axis=0)
    for state, own in enumerate(shares.T):
        if sweep.levels:
            beside = sweep.values + 0.4 * ((state + 0.5) / shares.shape[1] - 0.5)
            axes.plot(beside, own, "o", color=colour(state))
            axes.vlines(beside, low[:, state], high[:, state], color=colour(state))
        else:
            axes.plot(sweep.values, own, color=colour(state))
            axes.fill_between(
                sweep.values, low[:, state], high[:, state], color=colour(state), alpha=0.2, lw=0
            )
    if sweep.levels:
        axes.set_xticks(sweep.values, list(map(short, sweep.levels)), rotation=90 * (len(sweep.levels) > 6))
        axes.set_xlim(-0.5, len(sweep.levels) - 0.5)
    elif sweep.covariate == CLOCK:
        axes.set_xticks(range(0, 25, 3))
    axes.set(xlabel=sweep.name, ylabel="share of time", ylim=(0, 1))
    axes.yaxis.set_major_formatter(PercentFormatter(1))

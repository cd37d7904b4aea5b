"""What the model is, how it came about, and what it was applied to."""

from collections.abc import Iterator

import numpy as np

from rtclassify.clocktime import duration
from rtclassify.model.model import Fit, Model
from rtclassify.model.processes import Conditional, Hierarchical, SemiMarkov
from rtclassify.report.context import Context, Decoded
from rtclassify.report.markup import Section, counted, paragraph, warning

MISFIT_SHARE = 0.1
KINDS = {
    SemiMarkov: "hidden semi-Markov model",
    Hierarchical: "hierarchical hidden Markov model",
    Conditional: "hidden Markov model within another",
}


def section(context: Context) -> Section:
    model = context.model
    parts = [paragraph(model.description.rstrip(".") + ".")] if model.description else []
    parts.append(paragraph(about_model(model)))
    if model.fit:
        parts += [paragraph(about_fit(model.fit)), *map(warning, model.fit.warnings)]
    if context.decoded:
        parts += [paragraph(about_data(context.decoded)), *map(warning, doubts(context.decoded))]
    else:
        parts.append(paragraph("No recordings were given. Add some to see how well the model fits them."))
    return Section("Summary", parts)


def about_model(model: Model) -> str:
    levels = f" Its coarse states are {', '.join(model.coarse_states)}." if model.coarse_states else ""
    return (
        f"This is a {KINDS.get(type(model.process), 'hidden Markov model')} with the states "
        f"{', '.join(model.states)}.{levels} It decides every {duration(model.step_s)} from "
        f"{counted(len(model.features), 'feature')}. Live, a decision comes "
        f"{duration(model.lag_s + model.delay_s)} after the moment it describes, of which "
        f"{duration(model.lag_s)} is the lag."
    )


def about_fit(fit: Fit) -> str:
    origin = f"It was fitted ({fit.method}) to {fit.steps:,} steps in {fit.series:,} series. "
    measures = {"Log-likelihood": fit.log_likelihood, "AIC": fit.aic, "BIC": fit.bic}
    listed = [f"{name} {value:,.1f}" for name, value in measures.items() if value is not None]
    listed += [f"{fit.parameters:,.0f} parameters"] if fit.parameters else []
    starts = f" {fit.starts_at_best} of {fit.starts} starts reached this fit." if fit.starts > 1 else ""
    return f"{origin if fit.steps else ''}{'; '.join(listed)}.{starts}"


def about_data(decoded: Decoded) -> str:
    parts, steps = decoded.data.parts, len(decoded.state)
    return (
        f"Below it is applied, at its own lag, to {duration(steps * decoded.model.step_s)} "
        f"({counted(steps, 'step')}) from {counted(len({part.tag for part in parts}), 'tag')} in "
        f"{counted(len({part.file for part in parts}), 'file')}."
    )


def doubts(decoded: Decoded) -> Iterator[str]:
    model, densities = decoded.model, decoded.decisions.log_density
    if unused := [name for state, name in enumerate(model.own_states) if state not in decoded.state]:
        yield f"Never decided in these recordings: {', '.join(unused)}."
    if model.misfit and len(densities := densities[np.isfinite(densities)]):
        count = max(int(len(densities) * model.step_s / model.misfit.window_s), 1)
        share = np.mean(
            [
                own.mean() < model.misfit.threshold
                for own in np.array_split(densities, min(count, len(densities)))
            ]
        )
        if share > MISFIT_SHARE:
            yield (
                f"For {share:.0%} of the time these recordings are unlike those the model was fitted to. "
                "Check that the units, --axes and --calibration are as they were then."
            )

"""What the model is, how it came about, and what it was applied to."""

from collections.abc import Iterator
from importlib.metadata import version

from rtclassify.batch.doubts import Misfits
from rtclassify.clocktime import duration
from rtclassify.model.model import Fit, Model, Provenance
from rtclassify.model.processes import Conditional, Hierarchical, SemiMarkov
from rtclassify.report.context import Context, Decoded
from rtclassify.report.markup import Html, Section, counted, element, paragraph, table, warning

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
        parts += [*map(paragraph, model.details.get("notes", ())), *optima(model)]
    if context.decoded:
        parts += [paragraph(about_data(context.decoded)), *map(warning, doubts(context.decoded))]
    else:
        parts.append(paragraph("No recordings were given. Add some to see how well the model fits them."))
    if model.fit and model.fit.provenance:
        parts.append(origin(model.fit.provenance, model.digest))
    files = dict.fromkeys(part.file for part in context.decoded.data.parts) if context.decoded else {}
    made = f"This report was made by rtclassify {version('rtclassify')}{' from' * bool(files)}"
    parts.append(
        folded(made, table(["recording"], [[name] for name in files])) if files else paragraph(made + ".")
    )
    return Section("Summary", parts)


def folded(summary: str, *content: Html) -> Html:
    return element("details", element("summary", summary), *content)


def origin(record: Provenance, digest: str) -> Html:
    rows = [[each.name, each.sha256] for each in record.inputs]
    return folded(
        f"The model, {digest}, was fitted by rtclassify {record.version} with the seed {record.seed}",
        paragraph(element("code", record.command)),
        table(
            ["input", "SHA-256"], rows + [[f"and {record.more_inputs:,} more", ""]] * bool(record.more_inputs)
        ),
    )


def optima(model: Model) -> list[Html]:
    rows = [
        [
            f"{number}{' (this model)' * (number == model.details.get('optimum'))}",
            f"{each['log_likelihood']:,.1f}",
            str(each["starts"]),
            *(
                f"{share:.0%}, {duration(bout_s)}"
                for share, bout_s in zip(each["shares"], each["bout_s"], strict=False)
            ),
        ]
        for number, each in enumerate(model.details.get("optima", ()), 1)
    ]
    summary = f"The starts reached {len(rows)} optima, with these shares and mean bouts"
    return (
        [folded(summary, table(["optimum", "log-likelihood", "starts", *model.own_states], rows))]
        if rows
        else []
    )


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
    model = decoded.model
    if unused := [name for state, name in enumerate(model.own_states) if state not in decoded.state]:
        yield f"Never decided in these recordings: {', '.join(unused)}."
    misfits = Misfits(model)
    misfits.add(decoded.decisions.log_density)
    yield from filter(None, [misfits.warning()])

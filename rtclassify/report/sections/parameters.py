"""Every parameter, with its standard error where the model has one."""

import math
import re
from collections.abc import Container, Iterator, Mapping, Sequence
from typing import Any

import msgspec

from rtclassify.fitting.likelihood.uncertainty import numbers_in
from rtclassify.model.processes import SemiMarkov
from rtclassify.report.chains import NamedChain, named_chains, penalised_terms, term_states
from rtclassify.report.context import Context
from rtclassify.report.markup import Html, Section, element, first_of, note, table

FOLDED_FROM = 25  # rows
MAX_TABLES = 40
VAGUEST_PROBABILITY = 0.25  # two such errors either side span all that a probability can be
UNDETERMINED = "not determined"
PROBABILITIES = re.compile(r"(transitions|weights|probabilities)\[")
Errors = Mapping[str, float]


def section(context: Context) -> Section:
    model = context.model
    errors = model.fit.standard_errors if model.fit else {}
    terms = [(f"emissions[{k}]", term, term_states(model, term)) for k, term in enumerate(model.emissions)]
    coarse = enumerate(model.process.coarse_emissions)
    terms += [(f"process.coarse_emissions[{k}]", term, model.coarse_states) for k, term in coarse]
    plotted = penalised_terms(model)
    tables = [each for chain in named_chains(model) for each in chain_tables(chain, errors, plotted)]
    tables += [
        distribution_table(
            ", ".join(term.features), f"{path}.by_state", term.by_state, states, errors, term.features
        )
        for path, term, states in terms
        if term.by_state
    ]
    how = (
        "± is one standard error; about two either side make a 95% interval. They assume that the model is "
        "right, so they are too small where the pseudo-residuals are autocorrelated."
        if errors
        else "This model has no standard errors."
    )
    if any(UNDETERMINED in each for each in tables):
        how += f" A probability that is {UNDETERMINED} rests on too few steps to have a meaningful error."
    return Section(
        "Parameters", [note(how + first_of(MAX_TABLES, len(tables), "tables")), *tables[:MAX_TABLES]]
    )


def estimate(value: float, error: float | None, field: str = "") -> Html:
    """To the second digit of the error."""
    if error and error > VAGUEST_PROBABILITY and PROBABILITIES.search(field):
        return element("span", f"{value:.2g}", element("small", f" ({UNDETERMINED})"))
    if not error or not math.isfinite(error):
        return element("span", f"{value:.4g}")
    decimals = max(1 - math.floor(math.log10(error)), 0)
    plain = decimals <= 6 and error < min(10 * abs(value) + 1, 1e6)
    shown, spread = (f".{decimals}f", f".{decimals}f") if plain else (".4g", ".2g")
    return element("span", f"{value:{shown}}", element("small", f" ± {error:{spread}}"))


def chain_tables(named: NamedChain, errors: Errors, plotted: Container[str] = ()) -> Iterator[Html]:
    qualifier, path, states, chain = named

    def square(field: str, matrix: Sequence[Sequence[float]], caption: str) -> Html:
        rows = [
            [
                name,
                *(
                    estimate(value, errors.get(f"{path}.{field}[{i}][{j}]"), f"{field}[")
                    for j, value in enumerate(row)
                ),
            ]
            for i, (name, row) in enumerate(zip(states, matrix, strict=True))
        ]
        return table(["from \\ to", *states], rows, caption)

    when = ", when a bout ends" if isinstance(chain, SemiMarkov) else ""
    when += ", with every covariate term at 0" if chain.effects else ""
    yield square("transitions", chain.transitions, f"Transition probabilities{qualifier}{when}")
    for term, matrix in chain.effects.items():
        if term not in plotted:
            yield square(f"effects.{term}", matrix, f"What {term} adds to the log odds{qualifier}")
    if isinstance(chain, SemiMarkov):
        yield distribution_table("Steps in a bout", f"{path}.dwell", chain.dwell, states, errors)


def distribution_table(
    title: str,
    path: str,
    by_state: Sequence[Any],
    states: Sequence[str],
    errors: Errors,
    features: Sequence[str] = (),
) -> Html:
    """A row for each parameter, and a column for each state."""
    contents = msgspec.to_builtins(by_state)
    values = [dict(numbers_in(content)) for content in contents]
    rows = [["family", *(content["family"].replace("_", " ") for content in contents)]]
    for field in dict.fromkeys(field for own in values for field in own):
        if name := parameter_name(field, features, values):
            cells = [
                estimate(own[field], errors.get(f"{path}[{state}].{field}"), field) if field in own else ""
                for state, own in enumerate(values)
            ]
            rows.append([name, *cells])
    if len(rows) < FOLDED_FROM:
        return table(["", *states], rows, title)
    return element("details", element("summary", f"{title}: {len(rows)} rows"), table(["", *states], rows))


def parameter_name(field: str, features: Sequence[str], values: Sequence[Mapping[str, float]]) -> str:
    """Words for a path such as `covariance[0][1]`; none for the half of a covariance that repeats."""
    found = re.fullmatch(r"(.*?)(mean|sd|covariance|coefficients)\[(\d+)\](?:\[(\d+)\])?", field)
    if found:
        prefix, name, first, second = found[1], found[2], int(found[3]), int(found[4] or 0)
        if name == "coefficients":
            own = any(f"{prefix}{name}[{first}][1]" in each for each in values)
            words = f"lag {first + 1} coefficient" + (f" of {features[second]}" if own else "")
        elif name != "covariance":
            words = f"{name} of {features[first]}"
        elif first > second:
            return ""
        elif first == second:
            words = f"variance of {features[first]}"
        else:
            words = f"covariance of {features[first]} and {features[second]}"
        return numbered(prefix) + words
    if effect := re.fullmatch(r"(.*?)effects\.(\w+)\.(.*)", field):
        return f"{numbered(effect[1])}effect of {effect[3]} on {effect[2]}"
    return numbered(field)


def numbered(path: str) -> str:
    """`components[0].sd` becomes "components 1: sd"."""
    return (
        re.sub(r"\[(\d+)\]", lambda index: f" {int(index[1]) + 1}", path).replace(".", ": ").replace("_", " ")
    )

"""Starts a fit from a fitted model, whose shape may differ a little from the recipe's."""

from typing import Any

import numpy as np
from msgspec.structs import replace

from rtclassify.blocks import Floats
from rtclassify.emissions.terms import Term
from rtclassify.errors import InputError
from rtclassify.features.steps import FEATURES
from rtclassify.fitting.data.dataset import Dataset
from rtclassify.fitting.likelihood.expectation import Evidence
from rtclassify.fitting.likelihood.objective import Objective
from rtclassify.fitting.likelihood.parameters import all_terms, rebuilt
from rtclassify.fitting.likelihood.starts import DOUBT, as_semi_markov, first_estimate
from rtclassify.model.covariates import default_value
from rtclassify.model.model import Model
from rtclassify.model.processes import Conditional, Markov, SemiMarkov
from rtclassify.model.recipe import Recipe
from rtclassify.schema import as_tuples, normalised

REMEDY = "Use the recipe that it was fitted with, or one that adds to that."


def inherited_states(init: Model, data: Dataset, count: int | None) -> tuple[str, ...]:
    states = init.own_states
    if count not in (None, len(states)):
        raise InputError(f"--states is {count}, but the --init model has {len(states)}. Leave out --states.")
    if unknown := [
        name for name in data.label_names if name.casefold() not in map(str.casefold, init.states)
    ]:
        raise InputError(
            f"The --init model has no state for the labels {', '.join(unknown)}; it has {', '.join(states)}. "
            "Match them with --map LABEL=STATE, drop them with --ignore-label, or pass --unsupervised."
        )
    return states


def check_alike(init: Model, blank: Model) -> None:
    if isinstance(init.process, Conditional) or len(init.coarse_states) != len(blank.coarse_states):
        raise InputError(f"The --init model's levels of states are not the recipe's. {REMEDY}")
    if abs(init.step_s / blank.step_s - 1) > 1e-6:
        raise InputError(f"The --init model's step is {init.step_s:g} s, not {blank.step_s:g} s. {REMEDY}")
    ours = {each.name: each for each in blank.features}
    if not (shared := [each for each in init.features if each.name in ours]):
        raise InputError(f"The --init model has none of the features {', '.join(ours)}. {REMEDY}")
    for each in shared:
        if each.statistic and ours[each.name].statistic and each != ours[each.name]:
            raise InputError(
                f"The --init model defines '{each.name}' in another way than the recipe. {REMEDY}"
            )


def form(distribution: Any) -> Any:
    parts = [*getattr(distribution, "components", ()), *filter(None, [getattr(distribution, "base", None)])]
    size = 0 if parts or hasattr(distribution, "knots") else len(distribution.working())
    own = getattr(distribution, "at", ()), distribution.design_terms()
    return type(distribution), size, own, [form(each) for each in parts]


def counterpart(term: Term, init: Model) -> Term | None:
    for other in all_terms(init):
        if other.features == term.features and [*map(form, other.by_state)] == [*map(form, term.by_state)]:
            return replace(other, floor=other.floor or term.floor, floors=other.floors or term.floors)
    return None


def inherited_chain(chain: Markov, old: Markov, init: Model, blank: Model) -> Markov:
    """Effects that it no longer has are taken at their defaults, and new ones start at 0."""
    bases = [{each.name: each.basis for each in model.covariates} for model in (init, blank)]
    kept = {
        term: old.effects[term]
        for term in chain.effects
        if term in old.effects and (".spline" not in term or bases[0] == bases[1])
    }
    dropped = [0.0 if term in kept else default_value(term, init.covariates) for term in old.effects]
    initial = chain.initial and as_tuples(normalised(old.start(init.covariates) + 1e-12))
    transitions = as_tuples(old.matrix(np.array(dropped)))
    return replace(old, transitions=transitions, effects=chain.effects | kept, initial=initial)


def as_markov(chain: SemiMarkov) -> Markov:
    """With the same mean dwell times."""
    leaving = np.array([[min(1 / each.occupancy().sum(), 0.99)] for each in chain.hazards()])
    return Markov(transitions=as_tuples(leaving * chain.matrix() + (1 - leaving) * np.eye(chain.size)))


def decoded_by(init: Model, data: Dataset) -> Floats:
    """Hidden states x steps. Features that the data lack are missing; covariates take their defaults."""
    known = data.source.sampling.feature_names
    features = [data.column(n) if n in known else np.full(len(data), np.nan) for n in init.feature_names]
    covariates = [np.full(len(data), each.encode(each.default)) for each in init.covariates]
    return Evidence(init, np.vstack([data.steps[:FEATURES], *features, *covariates])).expect(init).posterior


def inherited_model(recipe: Recipe, blank: Model, init: Model, data: Dataset) -> Model:
    """A term that `init` lacks, or has in another family, is estimated from the states that `init` finds."""
    check_alike(init, blank)
    found = [counterpart(term, init) for term in all_terms(blank)]
    fresh = blank
    if not all(found):
        objective = Objective(blank, Evidence(blank, data.steps_for(blank)), 0.0)
        shares = objective.shares(blank, decoded_by(init, data) + DOUBT**2)
        by_state = [
            first_estimate(each.distribution, each.site, each.weights, each.least_sd) for each in shares
        ]
        fresh = rebuilt(blank, blank.process.chains(), by_state)
    terms = tuple(old or new for old, new in zip(found, all_terms(fresh), strict=True))
    wants_dwell, olds = recipe.process == "semi_markov" and len(blank.own_states) > 1, init.process.chains()
    if isinstance(init.process, SemiMarkov) and not wants_dwell:
        olds = (as_markov(init.process),)
    chains = [inherited_chain(*pair, init, blank) for pair in zip(blank.process.chains(), olds, strict=True)]
    if isinstance(chains[0], SemiMarkov) and chains[0].size == 2:
        chains[0] = replace(chains[0], effects={})
    process = blank.process.with_parts(chains, terms[len(blank.emissions) :])
    model = replace(blank, process=process, emissions=terms[: len(blank.emissions)])
    if wants_dwell and not isinstance(process, SemiMarkov):
        return as_semi_markov(model, recipe.dwell, recipe.table_steps)
    return model

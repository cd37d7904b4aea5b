"""A model's state process as tables."""

from rtclassify.features.spec import whole_steps
from rtclassify.firmware.densities import logs_of
from rtclassify.firmware.tables import Tables
from rtclassify.model.covariates import parse_term
from rtclassify.model.model import Model
from rtclassify.model.processes import Markov, SemiMarkov
from rtclassify.schema import normalised

MAX_STEPS = 2**30


def add_effects(model: Model, process: Markov, tables: Tables) -> None:
    tables.extend("effects", process.effect_matrices())
    for covariate in model.covariates:
        lasts = min(whole_steps(covariate.max_age_s, model.step_s) + 1, MAX_STEPS)
        tables.add(
            "covariates", covariate.name, fallback=covariate.encode(covariate.default), lasts_steps=lasts
        )
    for index, term in enumerate(process.effects):
        for kind, position, number in parse_term(term, model.covariates):
            tables.add(
                "factors", term, term=index, covariate=position, level=number if kind == "level" else -1
            )


def add_chain(model: Model, tables: Tables) -> None:
    process = model.process
    assert isinstance(process, Markov)
    tables.extend("log_initial", logs_of(process.start(model.covariates)))
    tables.extend("log_transitions", logs_of(process.matrix()))
    if process.effects:
        add_effects(model, process, tables)
    else:
        tables.extend("transitions", process.matrix())
    if isinstance(process, SemiMarkov):
        hazards = process.hazards()
        tables.extend("leave", [each.leave for each in hazards])
        tables.extend("stay", [each.stay for each in hazards])
        tables.extend("initial_ages", normalised([each.occupancy() for each in hazards]))
    tables.need_scratch(process.size * (4 + process.ages + (2 * process.size if process.effects else 0)))
    tables.sizes |= {
        "AGES": process.ages,
        "MAX_MISSING_STEPS": model.max_missing_steps,
        "EFFECTS": len(process.effects),
        "COVARIATES": tables.count("covariates"),
        "FACTORS": tables.count("factors"),
    }

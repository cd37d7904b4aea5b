"""What a tag cannot run, and the nearest thing that it can."""

from collections.abc import Iterator

from rtclassify.errors import InputError
from rtclassify.firmware.densities import SUPPORTED, components_of
from rtclassify.firmware.features import STATISTICS
from rtclassify.model.covariates import parse_term
from rtclassify.model.model import Model
from rtclassify.model.processes import Markov

NEAREST_FAMILY = {"spline": "a mixture of normals", "poisson": "a gamma with a point mass at 0"}


def obstacles(model: Model) -> Iterator[str]:
    process = model.process
    if not isinstance(process, Markov):
        yield (
            f"its process is {process.__struct_config__.tag}{' with dives' if model.dives else ''}. "
            "Use markov or semi_markov, as the recipes activity and behaviour:small do; both can read depth."
        )
    for feature in model.features if model.sample_rate else ():
        if feature.statistic not in STATISTICS:
            yield f"feature '{feature.name}' is a {feature.statistic}. Use band_power in a few bands."
    for term in model.step_terms:
        about = ", ".join(term.features)
        for part in (part for each in term.by_state for _, part in components_of(each)):
            family = str(part.__struct_config__.tag)
            if not isinstance(part, SUPPORTED):
                yield f"the family of {about} is {family}. Use {NEAREST_FAMILY.get(family, 'a mixture')}."
        for name in term.design_terms():
            yield f"the covariate {name} acts on the distribution of {about}. Let it act on transitions only."
    for name in process.effects if isinstance(process, Markov) else ():
        kinds = {factor.kind for factor in parse_term(name, model.covariates)}
        if kinds & {"sin", "cos"}:
            yield "transitions depend on time_of_day. Use a covariate that the tag can set, such as daylight."
        elif kinds - {"value", "level"}:
            yield f"transitions depend on a spline of {name.rpartition('.')[0]}. Use the covariate itself."


def check_supported(model: Model) -> None:
    if found := list(dict.fromkeys(obstacles(model))):
        raise InputError(
            "\n  - ".join(["A tag cannot run this model. Change the recipe, and fit again:", *found])
        )

"""Turns a recipe into a model of the right shape for a dataset, with parameters that mean nothing yet."""

import itertools
import math
import re
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import msgspec
import numpy as np

from rtclassify.blocks import Floats
from rtclassify.covariates.spec import POPULATION, TIME_OF_DAY, Basis
from rtclassify.decisions import SURFACE
from rtclassify.emissions.base import Outline
from rtclassify.emissions.families import FAMILIES
from rtclassify.emissions.inflated import Inflated
from rtclassify.emissions.mixture import Mixture
from rtclassify.emissions.scalar import Lifetime, Scalar
from rtclassify.emissions.terms import Term
from rtclassify.errors import InputError
from rtclassify.features.statistics import LOG_FLOOR
from rtclassify.features.steps import KIND, OBSERVED
from rtclassify.fitting.data.dataset import Dataset
from rtclassify.fitting.data.resolution import noise_levels
from rtclassify.model.covariates import parse_term
from rtclassify.model.model import Model
from rtclassify.model.processes import PAST_DIVE_TERMS, AnyProcess, Conditional, Hierarchical, Markov
from rtclassify.model.recipe import Emission, Recipe, States
from rtclassify.schema import as_tuples

PENALISED = re.compile(r"(smooth|random)\((.+)\)")
SMOOTH_HARMONICS = 6
OFTEN_STILL = 0.02  # of the steps


def state_names(states: States, prefix: str = "state") -> tuple[str, ...]:
    return tuple(f"{prefix}{k + 1}" for k in range(states)) if isinstance(states, int) else states


class BlankBuilder:
    """Leaves out the features and covariates that the data lack, and keeps a note of each."""

    def __init__(self, recipe: Recipe, data: Dataset, init: Model | None = None) -> None:
        self.recipe, self.data = recipe, data
        self.covariates = {each.name: each for each in data.covariates}
        self.bases = {each.name: each.basis for each in init.covariates} if init else {}
        self.notes: list[str] = []
        self.warnings: list[str] = []
        observed = data.steps[KIND] == OBSERVED
        self.values = {
            name: (x := data.column(name)[observed])[~np.isnan(x)] for name in recipe.used_features
        }
        if absent := [name for name, values in self.values.items() if not len(values)]:
            self.notes.append(f"The recordings do not give {', '.join(absent)}, so the model does without.")
        for name, values in self.values.items():
            if len(values) and np.ptp(values) == 0:
                self.warnings.append(f"'{name}' is {values[0]:g} throughout, so it cannot tell states apart.")

    @cached_property
    def log_floors(self) -> dict[str, float]:
        """If the tag often reads as perfectly still, its logs stop where its resolution does."""
        logs = {
            each.name: values
            for each in self.data.source.sampling.features
            if each.transform == "log" and len(values := self.values.get(each.name, np.empty(0)))
        }
        zero = {name: values < math.log(LOG_FLOOR) + 1e-3 for name, values in logs.items()}
        if not (still := max((own.mean() for own in zero.values()), default=0)) > OFTEN_STILL:
            return {}
        if not (step_g := self.data.resolution_g) or not self.data.source.rate:
            self.warnings.append(
                f"The tag reads as perfectly still on {still:.0%} of steps, and a state may be just that. "
                "Fit to the recordings rather than to their features, which hide its resolution."
            )
            return {}
        levels = noise_levels(self.data.source, step_g)
        floors = {
            name: level
            for name, level in levels.items()
            if name in logs and zero[name].any() and math.log(LOG_FLOOR) < level < logs[name].max()
        }
        if floors:
            self.notes.append(
                f"The tag resolves {step_g:.2g} g, and reads as perfectly still on {still:.0%} of steps. So "
                f"{', '.join(floors)} count as no less than its rounding alone would give."
            )
        return floors

    def penalised(self, kind: str, name: str) -> list[str]:
        """The terms of `smooth(name)` or `random(name)`. The covariate gains what they need."""
        if (kind, name) == ("smooth", TIME_OF_DAY):
            cycles = range(1, SMOOTH_HARMONICS + 1)
            return self.expand([f"{name}.{wave}{count}" for count in cycles for wave in ("sin", "cos")])
        if (covariate := self.covariates.get(name)) is None:
            raise InputError(f'{kind}({name}) needs covariates = [{{ name = "{name}" }}] in the recipe.')
        if not self.expand([name]):
            return []
        if bool(covariate.levels) != (kind == "random"):
            wanted = "a category: write its values as words, such as A1" if kind == "random" else "a number"
            raise InputError(f"For {kind}({name}), '{name}' must be {wanted}.")
        values = self.data.column(name)
        if kind == "smooth":
            basis = (
                covariate.basis
                or self.bases.get(name)
                or Basis(low=float(values.min()), high=float(values.max()))
            )
            self.covariates[name] = msgspec.structs.replace(covariate, basis=basis)
            return [f"{name}.spline{k + 1}" for k in range(basis.count)]
        seen = [covariate.levels[int(k)] for k in np.unique(values)]
        levels = tuple(dict.fromkeys([*covariate.levels, POPULATION]))
        self.covariates[name] = msgspec.structs.replace(covariate, levels=levels, default=POPULATION)
        return [f"{name}={level}" for level in seen if level != POPULATION]

    def transition_terms(self, terms: Sequence[str]) -> list[str]:
        expanded = []
        for term in terms:
            found = PENALISED.fullmatch(term)
            expanded += self.penalised(found[1], found[2]) if found else self.expand([term])
        return expanded

    def expand(self, terms: Sequence[str]) -> list[str]:
        """`tide` stands for each level but the first, and `time_of_day` for its first sine and cosine."""
        by_name, expanded = {each.name: each for each in self.data.covariates}, []
        for term in terms:
            if re.search(r"(^|:)(smooth|random)\(", term) and term not in by_name:
                raise InputError(
                    f"'{term}': smooth() and random() stand alone, and only in transition_covariates."
                )
            choices: list[list[str]] = []
            for part in term.split(":"):
                if part.startswith(TIME_OF_DAY) and not self.knows_time_of_day():
                    choices.append([])
                elif (covariate := by_name.get(part.partition("=")[0])) is None:
                    choices.append([f"{part}.sin1", f"{part}.cos1"] if part == TIME_OF_DAY else [part])
                elif np.ptp(self.data.column(covariate.name)) == 0:
                    note = f"'{covariate.name}' is absent or never varies, so the model has no effect of it."
                    self.notes += [note] * (note not in self.notes)
                    choices.append([])
                elif covariate.levels and "=" not in part:
                    choices.append([f"{part}={level}" for level in covariate.levels[1:]])
                else:
                    choices.append([part])
            expanded += [":".join(parts) for parts in itertools.product(*choices)]
        for term in expanded:
            parse_term(term, self.data.covariates)
        return expanded

    def knows_time_of_day(self) -> bool:
        undated = sorted((each for each in self.data.parts if not each.dated), key=lambda each: each.timed)
        for part in undated[:1]:
            outcome = (
                "dates, so 0 s is taken as midnight" if part.timed else "times, so the model does without"
            )
            warning = f"For '{TIME_OF_DAY}', {part.file} has no {outcome}. Give it dates and times."
            self.warnings += [warning] * (warning not in self.warnings)
        return all(part.timed for part in undated)

    def chain(self, size: int, terms: Sequence[str] = ()) -> Markov:
        zeros = as_tuples(np.zeros((size, size)))
        return Markov(
            transitions=as_tuples(0.8 * np.eye(size) + 0.2 / size),
            initial=(1 / size,) * size if self.recipe.initial == "estimated" else None,
            effects=dict.fromkeys(self.transition_terms(terms) if size > 1 else (), zeros),
        )

    def terms(self, emissions: Sequence[Emission], count: int, coarse_count: int = 1) -> tuple[Term, ...]:
        terms = []
        for emission in emissions:
            names = tuple(name for name in emission.features if len(self.values.get(name, [0])))
            is_joint = all(FAMILIES[each].joint for each in emission.families) and not emission.point_masses
            for features in [names] if is_joint and names else [(name,) for name in names]:
                by_state = [self.distribution(emission, features, state) for state in range(count)]
                repeats = coarse_count if emission.by_coarse_state else 1
                terms.append(
                    Term(
                        features=features,
                        by_state=tuple(by_state * repeats),
                        floor=self.floor(emission, features[0]),
                        floors={
                            n: self.log_floors[n]
                            for n in features
                            if n in self.log_floors and not emission.point_masses
                        },
                    )
                )
        return tuple(terms)

    def distribution(self, emission: Emission, features: tuple[str, ...], state: int) -> Any:
        counts = (emission.components,) if isinstance(emission.components, int) else emission.components
        family, count = (each[min(state, len(each) - 1)] for each in (emission.families, counts))
        values = self.continuous_values(emission, features[0])
        outline = Outline(values, len(features), emission.order, emission.shared_coefficient, emission.knots)
        own: Any = FAMILIES[str(family)].blank(outline)
        if isinstance(own, Scalar) and emission.covariates:
            own = msgspec.structs.replace(own, effects=self.effects(own, emission.covariates))
        if (count := int(count)) > 1:
            own = Mixture(weights=(1 / count,) * count, components=(own,) * count)
        if masses := emission.point_masses:
            own = Inflated(at=masses, probabilities=(0.5 / len(masses),) * len(masses), base=own)
        return own

    def effects(self, family: Scalar, covariates: Sequence[str]) -> dict[str, dict[str, float]]:
        """The dive before shifts only the location, as in Sidrow et al., eq. 3 and 4."""
        past = [term for term in covariates if term in PAST_DIVE_TERMS]
        others = self.expand([term for term in covariates if term not in past])
        location = next(name for name in family.logged if name != "shape")
        terms = {name: [*others, *(past if name == location else ())] for name in family.logged}
        return {name: dict.fromkeys(own, 0.0) for name, own in terms.items() if own}

    def continuous_values(self, emission: Emission, name: str) -> Floats:
        values = self.values.get(name, np.ones(1))
        rest = values[~np.isin(values.round(9), np.round(emission.point_masses, 9))]
        return rest if len(rest) else np.ones(1)

    def floor(self, emission: Emission, name: str) -> float | None:
        """Half the least positive value, where a family rules out zero."""
        values, families = self.continuous_values(emission, name), set(emission.families)
        positive = any(issubclass(FAMILIES[each], Lifetime) for each in families)
        if (positive or any(FAMILIES[each].discrete for each in families)) and values.min() < 0:
            raise InputError(
                f"'{name}' goes down to {values.min():g}, and is negative in {(values < 0).sum():,} of "
                f"{len(values):,} steps, which the {' or '.join(sorted(families))} family rules out. "
                "Check the axes (--axes), leave out times when the tag was off the animal (--start, --end), "
                "or choose another family in the recipe."
            )
        if not positive or emission.point_masses or name not in self.values:
            return None
        floor = float(values[values > 0].min(initial=math.inf)) / 2 if values.any() else 1e-6
        if zeros := int((values == 0).sum()):
            self.warnings.append(
                f"'{name}' is exactly 0 on {zeros:,} steps, which count as {floor:.3g}. If the sensor "
                "often reads "
                "zero, add point_masses = [0] to its emission."
            )
        return max(floor, 1e-100)

    def process(self, count: int) -> AnyProcess:
        """A semi-Markov model starts out as a Markov one."""
        recipe, coarse = self.recipe, self.recipe.coarse
        fine = self.chain(count, recipe.transition_covariates)
        if coarse is None:
            return fine
        names = state_names(coarse.states, "type" if recipe.process == "hierarchical" else "main")
        chain = self.chain(len(names), coarse.transition_covariates)
        terms = self.terms(coarse.emissions, len(names))
        if recipe.process == "conditional":
            return Conditional(
                coarse_states=names,
                coarse=chain,
                coarse_emissions=terms,
                coarse_step_s=coarse.step_s or 0,
                within=coarse.within or names[0],
                fine=fine,
            )
        return Hierarchical(
            coarse_states=names,
            coarse=chain,
            coarse_emissions=terms,
            fine=(fine,) * len(names),
            dives=coarse.dives,
            segment_s=coarse.step_s,
            lag_dives=coarse.lag_dives,
        )

    def model(self, states: tuple[str, ...]) -> Model:
        process = self.process(len(states))
        coarse_count = len(process.fine) if isinstance(process, Hierarchical) else 1
        emissions = self.terms(self.recipe.fine_emissions, len(states), coarse_count)
        if not emissions:
            raise InputError(
                f"The recordings give none of the features {', '.join(self.recipe.used_features)}."
            )
        return self.assemble(states, process, emissions)

    def assemble(self, states: tuple[str, ...], process: AnyProcess, emissions: tuple[Term, ...]) -> Model:
        recipe, source = self.recipe, self.data.source
        features = tuple(each for each in source.sampling.features if len(self.values.get(each.name, ())))
        model = Model(
            **source.sampling.sampling_fields(features=features),
            version=1,
            name=recipe.name,
            description=recipe.description,
            sample_rate=source.rate,
            lag_s=recipe.lag_s,
            timezone=recipe.timezone,
            covariates=tuple(self.covariates.values()),
            own_states=states,
            process=process,
            emissions=emissions,
        )
        used = {
            factor.covariate for term in model.design_terms for factor in parse_term(term, model.covariates)
        }
        model = msgspec.structs.replace(
            model, covariates=tuple(c for k, c in enumerate(model.covariates) if k in used)
        )
        model.check_features()
        return model


def choose_states(recipe: Recipe, data: Dataset, count: int | None) -> tuple[str, ...]:
    """Labelled states come first, in the recipe's order if it names them."""
    named = state_names(recipe.states)
    labelled = [name for name in data.label_names if not (data.source.dives and name.casefold() == SURFACE)]
    if not labelled:
        return named if count in (None, len(named)) else state_names(count or 0)
    labelled.sort(key=lambda name: named.index(name) if name in named else len(named))
    if count is not None and count < len(labelled):
        raise InputError(
            f"--states is {count}, but there are {len(labelled)} labels: {', '.join(labelled)}. Merge "
            "some with "
            "--map, drop some with --ignore-label, or pass --unsupervised."
        )
    return (*labelled, *state_names(count or 0)[len(labelled) :])

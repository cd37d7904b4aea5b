"""Fits a recipe whose method is "bayesian"."""

from collections.abc import Iterator

import msgspec
import numpy as np
from msgspec.structs import replace

from rtclassify.blocks import Ints
from rtclassify.emissions.terms import Term
from rtclassify.errors import InputError
from rtclassify.fitting.bayes.cells import cells_of
from rtclassify.fitting.bayes.chain import SampledChain
from rtclassify.fitting.bayes.evidence import weigh_evidence
from rtclassify.fitting.bayes.posterior import Posterior
from rtclassify.fitting.bayes.sampler import Problem
from rtclassify.fitting.bayes.summary import CONVERGED, PosteriorSummary
from rtclassify.fitting.conditional import Mask
from rtclassify.fitting.data.blank import BlankBuilder, choose_states
from rtclassify.fitting.data.dataset import Dataset
from rtclassify.fitting.likelihood.expectation import Evidence
from rtclassify.fitting.likelihood.smoothing import mass_index
from rtclassify.fitting.options import FitOptions, threaded_map
from rtclassify.model.details import Details
from rtclassify.model.model import Fit, Model
from rtclassify.model.processes import Markov
from rtclassify.model.recipe import Recipe
from rtclassify.pipeline.offline import series_bounds
from rtclassify.progress import tracked
from rtclassify.schema import as_tuples

ITERATIONS = (8_000, 32_000)  # of each chain, unless the recipe says; the second if the first is too few
OWN_KNOTS_FROM = 5  # states
MAX_STATES = 20
LEAST_STEPS_PER_STATE = 5


def state_problem(recipe: Recipe, data: Dataset, names: tuple[str, ...]) -> Problem:
    (emission,) = recipe.emissions
    (feature,), size = emission.features, len(names)
    x = data.column(feature)
    if size > MAX_STATES:
        raise InputError(f"The Bayesian method takes at most {MAX_STATES} states, not {size}.")
    if (seen := int(np.isfinite(x).sum())) < LEAST_STEPS_PER_STATE * size:
        raise InputError(
            f"There are only {seen} steps with '{feature}' to fit {size} states to. Give more data."
        )
    spread = x[np.isfinite(x) & (mass_index(x, emission.point_masses) < 0)]
    if not len(spread) or np.ptp(spread) <= 1e-5 * np.abs(spread).max():
        raise InputError(
            f"'{feature}' hardly varies{', apart from its point masses' * bool(emission.point_masses)}, so "
            "no density can be fitted to it. Check the recordings with `rtclassify inspect`."
        )
    shared = recipe.sampler.shared_knots
    return Problem(
        cells=cells_of(x, emission.point_masses),
        bounds=series_bounds(data.steps),
        states=size,
        labels=data.labels_as(names),
        shared_knots=size < OWN_KNOTS_FROM if shared is None else shared,
    )


def sample(
    recipe: Recipe, data: Dataset, options: FitOptions, masks: Mask | None = None
) -> tuple[Model, Ints]:
    """The posterior-mean model, and paths drawn from the posterior."""
    names, settings = choose_states(recipe, data, options.states), recipe.sampler
    likeliest = data if masks is None else data.showing(masks.mean(axis=0) > 0.5)
    weighed = state_problem(recipe, likeliest, names)
    problem = weighed if masks is None else state_problem(recipe, data.showing(masks.sum(axis=0) > 0), names)
    builder = BlankBuilder(recipe, likeliest)
    blank = builder.model(names)
    for iterations in [settings.iterations] if settings.iterations else ITERATIONS:
        chain = SampledChain(problem, iterations, recipe.starts, options.seed, masks)
        runs = (options.mapper or threaded_map)(chain, range(settings.chains))
        posterior = Posterior(problem, list(tracked(runs, "Sampling", settings.chains)))
        log_evidence, needed = weigh_evidence(weighed, recipe.starts, options.seed, posterior.paths[[0, -1]])
        record = posterior.record(names, iterations)
        if needed < len(names) or record.r_hat < CONVERGED:
            break
    by_state = tuple(map(posterior.mean_distribution, range(len(names))))
    model = replace(
        blank,
        process=Markov(transitions=as_tuples(posterior.transitions.mean(axis=0))),
        emissions=(Term(features=blank.emissions[0].features, by_state=by_state),),
    )
    labels = problem.labels if problem.labels.max() >= 0 else None
    fit = Fit(
        log_likelihood=Evidence(model, likeliest.steps_for(model), labels).expect(model).log_likelihood,
        method="Bayesian",
        steps=int(weighed.cells.counts()[:-1].sum()),
        series=len(problem.bounds) - 1,
        starts=settings.chains,
        starts_at_best=posterior.chains,
        standard_errors=posterior.standard_deviations(),
        warnings=(*builder.warnings, *doubts(record, settings.chains, needed, len(names))),
        details=dict(Details(log_evidence=round(log_evidence, 2), posterior=msgspec.to_builtins(record))),
    )
    return replace(model, fit=fit), posterior.paths


def doubts(record: PosteriorSummary, chains: int, needed: int, states: int) -> Iterator[str]:
    if needed < states:
        yield (
            f"The data call for only {needed} of the {states} states, so the others are poorly "
            "determined. Give more data, or compare numbers of states with --states 1..N."
        )
    if record.chains < chains:
        yield (
            f"{chains - record.chains} of {chains} chains settled on a worse fit, and were left out. "
            "Raise --starts to be surer of the best."
        )
    if record.r_hat >= CONVERGED:
        yield (
            f"The chains disagree after {record.iterations:,} iterations (R-hat {record.r_hat:.2f}, over "
            f"{CONVERGED}). Try another number of states, or raise iterations under [sampler] in the recipe."
        )


class BayesianStages:
    """Of a conditional model."""

    def main(self, recipe: Recipe, data: Dataset, options: FitOptions) -> tuple[Model, Ints]:
        return sample(recipe, data, options)

    def sub(self, recipe: Recipe, data: Dataset, options: FitOptions, masks: Mask) -> Model:
        return sample(recipe, data, options, masks)[0]

"""Climbs from many starts, and tells apart the optima that they reach.

Every start runs a little EM, then EM to its end, then the slower, exact climb. Of those that have come
together after a stage, only one goes on.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rtclassify.blocks import Floats, Ints
from rtclassify.features.steps import FIRST, KIND, OBSERVED
from rtclassify.fitting.likelihood.climb import Optimum, polish, run_em
from rtclassify.fitting.likelihood.expectation import Evidence, Expectation
from rtclassify.fitting.likelihood.holding import with_values
from rtclassify.fitting.likelihood.objective import Objective
from rtclassify.fitting.likelihood.ordering import reordered, rising_order
from rtclassify.fitting.likelihood.starts import as_semi_markov, starting_model
from rtclassify.fitting.options import Mapper
from rtclassify.inference.hierarchical import DURATION
from rtclassify.model.details import OptimumSummary
from rtclassify.model.model import Model
from rtclassify.model.recipe import Recipe
from rtclassify.progress import tracked

SAME_OPTIMUM = 0.1  # in log-likelihood
NEARLY_SAME, SAME_STATES = 0.5, 0.99  # or within this, if they also agree on such a share of the steps
ROUGH_GAIN = 1e-3  # per step of data, at which a start's EM pauses to see whether others are beside it
NEARLY_FLAT = 0.2  # as `climb.FLAT`: enough to rank the optima


class Peak(NamedTuple):
    optimum: Optimum
    path: Ints
    """Each step's likeliest hidden state."""
    starts: int = 1

    def is_at(self, other: "Peak", slack: float) -> bool:
        apart = abs(self.optimum.score - other.optimum.score)
        nearly = max(NEARLY_SAME, slack * len(self.path))
        return apart < SAME_OPTIMUM or (apart < nearly and (self.path == other.path).mean() > SAME_STATES)


def distinct(peaks: Sequence[Peak], slack: float = 5e-6) -> list[Peak]:
    """From the highest down. `slack` is how far each may be below its summit, per step of data."""
    kept: list[Peak] = []
    for peak in sorted(peaks, key=lambda each: -each.optimum.score):
        same = next((k for k, other in enumerate(kept) if peak.is_at(other, slack)), None)
        if same is None:
            kept.append(peak)
        else:
            kept[same] = kept[same]._replace(starts=kept[same].starts + peak.starts)
    return kept


def in_final_form(recipe: Recipe, model: Model) -> Model:
    wants_dwell = recipe.process == "semi_markov" and len(model.states) > 1
    return as_semi_markov(model, recipe.dwell, recipe.table_steps) if wants_dwell else model


@dataclass(frozen=True)
class Search:
    """Its methods can be sent to another process."""

    recipe: Recipe
    blank: Model
    objective: Objective
    """Without anything held, as which state is which is not yet known."""
    final: Objective
    key: Floats
    labelled: int
    seed: int

    def explore(self, start: int) -> Peak:
        model = starting_model(self.objective, self.blank, self.key, start, self.seed)
        return self.after_em(*run_em(self.objective, model, ROUGH_GAIN * len(self.key)))

    def settle(self, peak: Peak) -> Peak:
        return self.after_em(*run_em(self.objective, peak.optimum.model, plain_steps=0))._replace(
            starts=peak.starts
        )

    def after_em(self, model: Model, expected: Expectation) -> Peak:
        score = self.objective.rough_score(model, expected)
        return self.in_standard_order(Optimum(model, expected.log_likelihood, score), expected.posterior)

    def finish(self, peak: Peak) -> Peak:
        model, held = in_final_form(self.recipe, peak.optimum.model), self.final.held
        if held:
            optimum = polish(self.final, *run_em(self.final, with_values(model, held.values)), NEARLY_FLAT)
        else:
            optimum = polish(self.final, model, flat=NEARLY_FLAT)
        posterior = self.final.evidence.expect(optimum.model).posterior
        ended = Peak(optimum, likeliest(posterior)) if held else self.in_standard_order(optimum, posterior)
        return ended._replace(starts=peak.starts)

    def in_standard_order(self, optimum: Optimum, posterior: Floats) -> Peak:
        """Unlabelled states by their mean of `key`, and dive types by their duration."""
        model, evidence, key, named = optimum.model, self.objective.evidence, self.key, self.labelled
        by_level = posterior.reshape(-1, len(model.own_states), len(key))
        order = [*range(named), *(named + k for k in rising_order(by_level.sum(axis=0)[named:], key))]
        if evidence.episodes and model.dives:
            kinds = rising_order(evidence.by_episode(model, posterior), evidence.episodes.records[DURATION])
        else:
            kinds = rising_order(by_level.sum(axis=1), key)
        path = likeliest(by_level[np.ix_(kinds, order)].reshape(posterior.shape))
        return Peak(optimum._replace(model=reordered(model, order, kinds)), path)

    def peaks(self, starts: int, mapper: Mapper) -> list[Peak]:
        rough = distinct(list(tracked(mapper(self.explore, range(starts)), "Fitting", starts)), ROUGH_GAIN)
        rough = distinct(list(tracked(mapper(self.settle, rough), "Settling", len(rough))))
        return distinct(list(tracked(mapper(self.finish, rough), "Refining", len(rough))))


def likeliest(posterior: Floats) -> Ints:
    return np.asarray(posterior.argmax(axis=0), np.uint8)


def summary_of(peak: Peak, evidence: Evidence) -> OptimumSummary:
    model, seen = peak.optimum.model, evidence.table[KIND] == OBSERVED
    count = len(model.own_states)
    states = np.where(seen, peak.path.astype(np.int64) % count, -1)
    begins = seen & ((np.diff(states, prepend=-1) != 0) | (evidence.table[FIRST] > 0))
    steps, bouts = (np.bincount(states[own], minlength=count) for own in (seen, begins))
    return OptimumSummary(
        log_likelihood=round(peak.optimum.log_likelihood, 1),
        starts=peak.starts,
        shares=(steps / steps.sum()).round(3).tolist(),
        bout_s=(model.step_s * steps / np.maximum(bouts, 1)).round(1).tolist(),
    )

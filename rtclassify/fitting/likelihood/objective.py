"""What maximum-likelihood fitting climbs: the log-likelihood plus light priors.

Its gradient is the posterior mean of the gradient that known states would give (Fisher's identity).
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from rtclassify.blocks import Floats
from rtclassify.emissions.base import Site
from rtclassify.emissions.scalar import Lifetime
from rtclassify.emissions.terms import Term
from rtclassify.fitting.likelihood.chains import (
    Slope,
    chain_slope,
    dwell_slope,
    estimate_chain,
    joined,
    log_prior,
)
from rtclassify.fitting.likelihood.effects import EffectPrior, groups_of
from rtclassify.fitting.likelihood.expectation import Evidence, Expectation
from rtclassify.fitting.likelihood.gaussians import GaussianTerm, Sums, is_gaussian
from rtclassify.fitting.likelihood.holding import Held
from rtclassify.fitting.likelihood.parameters import Parameters, all_terms, distributions, rebuilt
from rtclassify.fitting.likelihood.smoothing import Smoother, smoother_for
from rtclassify.inference.hierarchical import SEEN_WHOLE
from rtclassify.model.model import Model
from rtclassify.model.processes import SemiMarkov
from rtclassify.native.program import InPlace
from rtclassify.pipeline.processes import dive_site

LEAST_SD = 2e-3  # of a feature's own spread: a state may not be narrower than this
LEAST_FLOORED_SD = 0.5  # of a log that stops at the sensor's resolution, where many steps have one value
SCORED_AT_ONCE = 20_000  # steps


class Share(NamedTuple):
    """One distribution's share of the data."""

    term: Term
    distribution: Any
    site: Site
    weights: Floats
    least_sd: Floats
    censored: Floats | None = None
    """For a dive's duration, the weights of dives that were seen only in part."""
    smoother: Smoother | None = None
    sums: Sums | None = None

    def estimate(self) -> Any:
        if self.smoother:
            return self.smoother.estimate(self.distribution, self.weights)
        if self.sums:
            return self.sums.estimate(self.distribution, self.least_sd)
        return self.distribution.estimate(self.site, self.weights, self.least_sd)


def least_sd(values: Floats, positive: bool) -> float:
    values = values[np.isfinite(values) & ((values > 0) | (not positive))]
    if not len(values):
        return 1e-6
    low, first, third = np.quantile(values, [0.05, 0.25, 0.75])
    spread = (third - first) / 1.35 or values.std() or abs(values[0]) or 1.0
    return max(
        LEAST_SD * float(min(spread, 5 * low) if positive else spread),
        1e-9 * float(np.abs(values).max()),
        1e-90,
    )


class Objective:
    def __init__(self, shape: Model, evidence: Evidence, prior: float, smooth_clock: bool = False) -> None:
        self.evidence, self.prior = evidence, prior
        self.held: Held | None = None
        self.sites = [evidence.layout.site(evidence.table, term) for term in shape.emissions]
        if evidence.episodes:
            self.sites += [
                dive_site(evidence.episodes.records, term) for term in all_terms(shape)[len(self.sites) :]
            ]
        self.least_sds = [
            np.array([least_sd(site.table[column], term.by_state[0].positive) for column in site.features])
            for term, site in zip(all_terms(shape), self.sites, strict=True)
        ]
        for term, least in zip(shape.emissions, self.least_sds, strict=False):
            least[:] = np.maximum(least, [LEAST_FLOORED_SD * (name in term.floors) for name in term.features])
        self.gaussians = [
            GaussianTerm(site) if is_gaussian(term) else None
            for term, site in zip(all_terms(shape), self.sites, strict=True)
        ]
        self.effect_priors = [
            EffectPrior(
                list(groups_of(chain, shape.covariates, smooth_clock)),
                terms - chain.default_terms(shape.covariates),
                chain.size,
            )
            for chain, terms in zip(shape.process.chains(), evidence.case_terms, strict=True)
        ]
        self.smoothers = [
            [smoother_for(each, site.x) for each in term.by_state]
            for term, site in zip(all_terms(shape), self.sites, strict=True)
        ]

    def shares(self, model: Model, posterior: Floats) -> Iterator[Share]:
        for index, (term, site, least) in enumerate(
            zip(all_terms(model), self.sites, self.least_sds, strict=True)
        ):
            censored: Any = [None] * term.state_count
            if index < len(model.emissions):
                shared = term.state_count < len(posterior)
                weights = (
                    posterior.reshape(-1, term.state_count, site.steps).sum(axis=0) if shared else posterior
                )
            else:
                assert self.evidence.episodes
                by_dive = self.evidence.by_episode(model, posterior) * self.evidence.episodes.is_described
                weights = by_dive * site.table[SEEN_WHOLE]
                censored = by_dive - weights if term.features == ("duration",) else censored
            gaussian = self.gaussians[index]
            sums: Any = gaussian.sums(term, weights) if gaussian else [None] * term.state_count
            for each, own, partly, smoother, moments in zip(
                term.by_state, weights, censored, self.smoothers[index], sums, strict=True
            ):
                yield Share(term, each, site, own, least, partly, smoother, moments)

    def lower_bounds(self, parameters: Parameters) -> Floats:
        pairs = zip(all_terms(parameters.model), self.least_sds, strict=True)
        own = [each.least_working(least) for term, least in pairs for each in term.by_state]
        return np.concatenate([np.full(parameters.chain_size, -np.inf), *own])

    def rough_score(self, model: Model, expected: Expectation) -> float:
        """With the priors that EM minds."""
        priors = sum(log_prior(chain, chain.matrix(), self.prior) for chain in model.process.chains())
        pairs = zip((own for term in self.smoothers for own in term), distributions(model), strict=True)
        return expected.log_likelihood + priors + sum(own.log_prior(each) for own, each in pairs if own)

    def maximised(self, model: Model, expected: Expectation) -> Model:
        """One step of EM, or nearly."""
        chains = zip(model.process.chains(), expected.chains, strict=True)
        better = rebuilt(
            model,
            [estimate_chain(chain, counts, self.prior) for chain, counts in chains],
            [share.estimate() for share in self.shares(model, expected.posterior)],
        )
        return self.held.restored(better, model) if self.held else better

    def slope(self, model: Model, expected: Expectation, with_curvature: bool = False) -> Slope:
        parts = []
        for chain, counts, on_effects in zip(
            model.process.chains(), expected.chains, self.effect_priors, strict=True
        ):
            parts.append(chain_slope(chain, model.covariates, counts, self.prior, on_effects))
            if isinstance(chain, SemiMarkov):
                parts += [
                    dwell_slope(each, chain.ages, *own)
                    for each, *own in zip(chain.dwell, *expected.by_age, strict=True)
                ]
        return joined(
            [*parts, *(self.share_slope(s, with_curvature) for s in self.shares(model, expected.posterior))]
        )

    def share_slope(self, share: Share, with_curvature: bool) -> Slope:
        if share.smoother:
            return share.smoother.slope(share.distribution, share.weights)
        if share.sums:
            return Slope(0.0, *share.sums.slope(share.distribution))
        site, size = share.site, len(share.distribution.working())
        gradient, curvature = np.zeros(size), np.zeros(size)
        for start in range(0, site.steps, SCORED_AT_ONCE):
            part = slice(start, start + SCORED_AT_ONCE)
            scores = share.distribution.scores(site._replace(table=site.table[:, part]))
            weights = share.weights[part]
            with np.errstate(all="ignore"):
                if not np.isfinite(own := scores @ weights).all():
                    scores[~np.isfinite(scores)] = 0
                    own = scores @ weights
                gradient += own
                curvature += np.nan_to_num(scores**2, posinf=0) @ weights if with_curvature else 0
        if share.censored is not None and share.censored.any():
            gradient += survival_scores(share.distribution, site) @ share.censored
        return Slope(0.0, gradient, curvature)


def survival_scores(distribution: Lifetime, site: Site) -> Floats:
    def log_survival(values: Floats) -> Floats:
        out = np.empty(site.steps)
        InPlace(distribution.with_working(values).survival(site, out))(0, site.steps)
        return out

    working = distribution.working()
    differences = [
        log_survival(working + step) - log_survival(working - step) for step in 1e-5 * np.eye(len(working))
    ]
    return np.nan_to_num(np.array(differences) / 2e-5, posinf=0, neginf=0)

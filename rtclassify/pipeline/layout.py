"""Which column of the table of steps holds what, for one model."""

import itertools

import numpy as np

from rtclassify.blocks import Floats
from rtclassify.emissions.base import Site
from rtclassify.emissions.terms import Term
from rtclassify.features.steps import FEATURES, FIRST, TIME
from rtclassify.model.covariates import parse_term
from rtclassify.model.model import Model
from rtclassify.native.structs import Stages, stage
from rtclassify.pipeline.derived import FACTOR_KINDS, Delay, Product, delay, multiply_factors, zone_offsets


class Layout:
    """The columns up to `given` come from the features stage; the rest are derived or are results."""

    def __init__(self, model: Model, residuals: bool = False) -> None:
        self.model = model
        column = itertools.count(FEATURES)
        self.features = {name: next(column) for name in model.feature_names}
        self.covariates = [next(column) for _ in model.covariates]
        self.given = self.log_density = next(column)
        self.design = {term: next(column) for term in model.design_terms}
        lagged = {(name, k) for term in model.step_terms for name in term.features for k in range(term.order)}
        self.lags = {key: next(column) for key in sorted(lagged)}
        self.residuals = {name: next(column) for name in model.feature_names if residuals}
        self.width = next(column)

    def site(self, table: Floats, term: Term) -> Site:
        lags = tuple(tuple(self.lags[name, k] for name in term.features) for k in range(term.order))
        return Site(table, tuple(self.features[name] for name in term.features), lags, self.design)

    def derive(self, table: Floats) -> Stages:
        stages = Stages()
        for term, column in self.design.items():
            factors, bases = [], []
            for kind, index, number in parse_term(term, self.model.covariates):
                factors.append(
                    (FACTOR_KINDS.index(kind), self.covariates[index] if index >= 0 else TIME, number)
                )
                basis = self.model.covariates[index].basis if kind == "spline" else None
                bases.append((basis.low, basis.high, basis.count) if basis else (0, 0, 0))
            product = Product(
                table=table,
                out=table[column],
                factors=np.array(factors),
                bases=np.array(bases, np.float64),
                zone=zone_offsets(self.model.timezone),
            )
            stages += stage(multiply_factors, product)
        for (name, k), column in self.lags.items():
            source = self.lags[name, k - 1] if k else self.features[name]
            stages += stage(delay, Delay(source=table[source], first=table[FIRST], out=table[column]))
        return stages

    def widened(self, steps: Floats) -> Floats:
        """A table with room for every column, from one with the given columns only."""
        table = np.full((self.width, steps.shape[1]), np.nan)
        table[: self.given] = steps[: self.given]
        return table

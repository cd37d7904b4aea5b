"""Forward-backward over a dataset: with the kernels that decode live, or a short cut for plain chains."""

import threading
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from rtclassify.blocks import Floats, Ints
from rtclassify.emissions.terms import log_likelihoods
from rtclassify.features.steps import FEATURES, FIRST
from rtclassify.fitting.likelihood import plain_chain
from rtclassify.fitting.likelihood.episodes import Episodes
from rtclassify.fitting.likelihood.tally import (
    Forward,
    Known,
    Tally,
    filter_steps,
    impose_labels,
    tally_markov,
    tally_semi_markov,
)
from rtclassify.fitting.options import Mapper, threaded_map
from rtclassify.inference.sweep import keep_step, new_sweep
from rtclassify.model.model import Model
from rtclassify.model.processes import Hierarchical, Markov, SemiMarkov
from rtclassify.native.program import InPlace
from rtclassify.native.structs import Stages, stage
from rtclassify.pipeline.back import smoother_bytes
from rtclassify.pipeline.layout import Layout
from rtclassify.pipeline.offline import EachSeries, run_each_series, series_bounds
from rtclassify.pipeline.processes import build_filter
from rtclassify.progress import checkpoint

SERIES_BYTES = 512 << 20  # a series whose backward pass would need more is cut into independent pieces
THREADED_FROM = 5000  # steps: with fewer, threads would only queue for the interpreter


class ChainCounts(NamedTuple):
    pairs: Floats
    """Expected transitions, cases x from x to."""
    terms: Floats
    """The values of the chain's covariate terms, cases x terms."""
    starts: Floats


@dataclass(frozen=True)
class Expectation:
    log_likelihood: float
    posterior: Floats
    """Hidden states x steps."""
    chains: list[ChainCounts]
    """In the order of the process's `chains()`."""
    by_age: tuple[Floats, Floats, Floats]
    """`Tally`'s at_age, exits and openings."""


class Workspace(threading.local):
    """Memory that a thread uses again, as fresh pages would cost more than the sums do."""

    memory: Floats | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return Workspace, ()


class Evidence:
    """A table of steps made ready for every model of one shape."""

    def __init__(
        self, shape: Model, steps: Floats, labels: Ints | None = None, labelled_only: bool = False
    ) -> None:
        self.layout = layout = Layout(shape)
        self.table = table = layout.widened(steps)
        self.labels, self.workspace = labels, Workspace()
        longest = max(2, SERIES_BYTES // smoother_bytes(shape, 1))
        for start, stop in zip(series_bounds(table)[:-1], series_bounds(table)[1:], strict=True):
            table[FIRST, start:stop:longest] = 1
        self.bounds = series_bounds(table)
        preparation = layout.derive(table)
        for term in shape.step_terms:
            preparation += term.raise_to_floor(layout.site(table, term))
        InPlace(preparation)(0, table.shape[1])
        if labels is not None and labelled_only:
            table[FEATURES : FEATURES + len(shape.features), labels < 0] = np.nan
        process = shape.process
        self.episodes = Episodes(table, process, shape.step_s) if isinstance(process, Hierarchical) else None
        kinds = np.zeros(table.shape[1], np.int64)
        if self.episodes:
            kinds[self.episodes.continues], kinds[self.episodes.begins[~self.episodes.opens_series]] = 1, 2
        # Transitions are added up by case: steps of one kind with the same covariates.
        columns = [layout.design[term] for chain in process.chains() for term in chain.effects]
        cases = np.vstack([kinds, table[columns]]) if columns else kinds
        _, self.example, self.case_of = np.unique(cases, axis=-1, return_index=True, return_inverse=True)
        chains = process.chains()
        self.cases_of = [
            kinds[self.example] == (0 if not self.episodes else 1 if k else 2) for k in range(len(chains))
        ]
        self.case_terms = [
            table[np.ix_([layout.design[term] for term in chain.effects], self.example[own])].T
            for chain, own in zip(chains, self.cases_of, strict=True)
        ]
        """For each chain, cases x terms."""

    @property
    def mapper(self) -> Mapper:
        """For work that is mostly `expect`."""
        return threaded_map if self.table.shape[1] > THREADED_FROM else map

    def expect(self, model: Model) -> Expectation:
        checkpoint()
        process = model.process
        if type(process) is Markov and not process.effects:
            matrix, initial = process.matrix(), process.start(model.covariates)
            if min(matrix.min(), initial.min()) >= plain_chain.LEAST_CHANCE:
                return self.expect_plain(model, matrix, initial)
        return self.expect_any(model)

    def imposed(self, likelihoods: Floats, state_of: Ints) -> Stages:
        if self.labels is None:
            return Stages()
        return stage(impose_labels, Known(log_likelihoods=likelihoods, labels=self.labels, state_of=state_of))

    def expect_plain(self, model: Model, matrix: Floats, initial: Floats) -> Expectation:
        table, size, space = self.table, len(matrix), self.workspace
        if space.memory is None:
            space.memory = plain_chain.plain_space(size, table.shape[1])
        chain = plain_chain.new_plain_chain(matrix, initial, table[FIRST], space.memory)
        likelihoods = chain.log_likelihoods
        consume = log_likelihoods(model.emissions, lambda term: self.layout.site(table, term), likelihoods)
        consume += self.imposed(likelihoods, np.arange(size)) + stage(plain_chain.filter_forward, chain)
        each = EachSeries(bounds=self.bounds, consume=consume, finish=stage(plain_chain.sweep_back, chain))
        run = InPlace(stage(run_each_series, each))
        run()
        starts = chain.posterior[:, self.bounds[:-1]].sum(axis=1)
        counts = ChainCounts((chain.pairs[:, :size] * matrix)[None], np.empty((1, 0)), starts)
        no_ages = (np.zeros((size, 1)),) * 3
        return Expectation(run.linker.number(chain, "log_likelihood"), chain.posterior, [counts], no_ages)

    def expect_any(self, model: Model) -> Expectation:
        table = self.table
        built = build_filter(Layout(model), table)
        chain = built.chain
        sweep = new_sweep(chain, int(np.diff(self.bounds).max()), np.empty((0, 0)))
        tally = Tally(
            sweep=sweep,
            posterior=np.empty((chain.size, table.shape[1])),
            bucket=self.case_of.ravel(),
            pairs=np.zeros((len(self.example), *chain.backward.shape)),
            at_age=np.zeros_like(chain.ages),
            exits=np.zeros_like(chain.ages),
            openings=np.zeros_like(chain.ages),
            later=np.empty_like(chain.filtered),
        )
        consume = built.weigh + self.imposed(built.data.log_likelihoods, built.state_of)
        consume += stage(filter_steps, Forward(step=built.step + stage(keep_step, sweep)))
        finish = stage(tally_semi_markov if isinstance(model.process, SemiMarkov) else tally_markov, tally)
        run = InPlace(stage(run_each_series, EachSeries(bounds=self.bounds, consume=consume, finish=finish)))
        run()
        chains = self.chain_counts(model, tally.pairs[..., : chain.size].swapaxes(1, 2), tally.posterior)
        by_age = (tally.at_age, tally.exits, tally.openings)
        return Expectation(run.linker.number(chain, "log_likelihood"), tally.posterior, chains, by_age)

    def chain_counts(self, model: Model, pairs: Floats, posterior: Floats) -> list[ChainCounts]:
        def counts(index: int, own: Floats, starts: Floats) -> ChainCounts:
            return ChainCounts(own[self.cases_of[index]], self.case_terms[index], starts)

        chains = model.process.chains()
        if self.episodes is None:
            return [counts(0, pairs, posterior[:, self.bounds[:-1]].sum(axis=1))]
        shape = (len(chains) - 1, len(model.own_states))
        pairs = pairs.reshape(-1, *shape, *shape)
        entering = posterior[:, self.episodes.begins].reshape(*shape, -1)
        coarse = counts(0, pairs.sum(axis=(2, 4)), entering[..., self.episodes.opens_series].sum(axis=(1, 2)))
        return [
            coarse,
            *(counts(1 + k, pairs[:, k, :, k], entering[k].sum(axis=1)) for k in range(shape[0])),
        ]

    def by_episode(self, model: Model, posterior: Floats) -> Floats:
        """Coarse states x dives."""
        assert self.episodes
        return (
            posterior[:, self.episodes.begins]
            .reshape(len(model.coarse_states), len(model.own_states), -1)
            .sum(axis=1)
        )

"""Binds each kind of state process to its kernels."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import count

import numpy as np

from rtclassify.blocks import Floats, Ints
from rtclassify.emissions.base import Site
from rtclassify.emissions.scalar import Lifetime
from rtclassify.emissions.terms import Term, log_likelihoods
from rtclassify.features import steps
from rtclassify.inference import hierarchical
from rtclassify.inference.chain import Chain, new_chain, to_from
from rtclassify.inference.conditional import ConditionalProcess, conditional_step
from rtclassify.inference.hierarchical import Dives, FineWriter, Levels, Segments
from rtclassify.inference.markov import MarkovProcess, Observations, markov_step
from rtclassify.inference.semi_markov import SemiMarkovProcess, semi_markov_step
from rtclassify.inference.transitions import Transitions
from rtclassify.model.processes import PAST_DIVE_TERMS, Conditional, Hierarchical, Markov, SemiMarkov
from rtclassify.native.lanes import padded
from rtclassify.native.structs import Stages, in_order, stage
from rtclassify.pipeline.layout import Layout
from rtclassify.schema import normalised


@dataclass(kw_only=True)
class Filter:
    """A model's forward filter over a table of steps."""

    chain: Chain
    data: Observations
    weigh: Stages
    """Works out the likelihoods of the steps start..stop."""
    step: Stages
    initial: Floats
    leave: Floats
    stay: Floats
    """The chances that a bout ends or goes on, states x ages."""
    state_of: Ints
    coarse_state_of: Ints
    dives: Dives | None = None
    conditional: ConditionalProcess | None = None


def build_filter(layout: Layout, table: Floats) -> Filter:
    model, process = layout.model, layout.model.process
    size, own_count = model.hidden_count, len(model.own_states)
    likelihoods = np.empty((own_count if isinstance(process, Conditional) else size, table.shape[1]))
    built = Filter(
        chain=new_chain(size, process.ages),
        data=Observations(
            first=table[steps.FIRST], log_likelihoods=likelihoods, log_density=table[layout.log_density]
        ),
        weigh=log_likelihoods(model.emissions, lambda term: layout.site(table, term), likelihoods),
        step=Stages(),
        initial=np.empty(size),
        leave=np.ones((size, 1)),
        stay=np.zeros((size, 1)),
        state_of=np.arange(size) % own_count,
        coarse_state_of=np.arange(size if model.coarse_states else 0) // own_count,
    )

    def transitions(chain: Markov) -> Transitions:
        base = to_from(chain.matrix())
        with np.errstate(divide="ignore"):
            log_base = np.log(base)
        return Transitions(
            initial=chain.start(model.covariates),
            base=base,
            log_base=log_base,
            effects=to_from(chain.effect_matrices()),
            table=table,
            columns=np.array([layout.design[term] for term in chain.effects], np.int64),
            logits=np.empty(chain.size),
            varying=np.empty_like(base),
        )

    if isinstance(process, SemiMarkov):
        bind_semi_markov(built, process, transitions(process))
    elif isinstance(process, Markov):
        markov = MarkovProcess(chain=built.chain, data=built.data, transitions=transitions(process))
        built.step, built.initial = stage(markov_step, markov), markov.transitions.initial
    elif isinstance(process, Hierarchical):
        bind_hierarchical(built, process, transitions, table, model.step_s)
    else:
        bind_conditional(built, process, transitions, layout, table)
    return built


def bind_semi_markov(built: Filter, process: SemiMarkov, transitions: Transitions) -> None:
    hazards = process.hazards()
    built.leave = np.array([each.leave for each in hazards])
    built.stay = np.array([each.stay for each in hazards])
    # A series begins at a random moment of a bout, whose start was not seen.
    initial_ages = normalised([each.occupancy() for each in hazards])
    built.initial = transitions.initial
    semi_markov = SemiMarkovProcess(
        chain=built.chain,
        data=built.data,
        transitions=transitions,
        leave=built.leave,
        stay=built.stay,
        initial_ages=initial_ages,
        averaged=np.empty_like(transitions.base),
        staying=np.empty(process.size),
        older=np.empty(process.ages),
    )
    built.step = stage(semi_markov_step, semi_markov)


def bind_hierarchical(
    built: Filter,
    process: Hierarchical,
    transitions: Callable[[Markov], Transitions],
    table: Floats,
    step_s: float,
) -> None:
    coarse, fine = transitions(process.coarse), [transitions(chain) for chain in process.fine]
    fine_matrices = np.array([each.base for each in fine])
    fine_initial = np.array([each.initial for each in fine])
    built.initial = (coarse.initial[:, None] * fine_initial).ravel()
    writers = (FineWriter(transitions=each, out=out) for each, out in zip(fine, fine_matrices, strict=True))
    levels = Levels(
        chain=built.chain,
        data=built.data,
        coarse=coarse,
        fine=fine_matrices,
        fine_initial=fine_initial,
        write_fine=in_order(stage(hierarchical.write_fine, writer) for writer in writers),
        initial=built.initial,
        entered_by=coarse.base.copy(),
        matrix=np.empty_like(built.chain.backward),
    )
    if process.segment_s:
        segments = Segments(
            levels=levels, length=round(process.segment_s / step_s), nothing=np.zeros(len(fine))
        )
        built.step = stage(hierarchical.segment_step, segments)
        return
    has_past = any(term.design_terms() for term in process.coarse_emissions)
    rows = hierarchical.RECORD_ROWS if has_past else hierarchical.PAST_DURATION
    record, by_type = np.empty((rows, 1)), np.empty((len(fine), 1))
    survival = log_likelihoods([], lambda term: dive_site(record, term), by_type)
    for term in process.coarse_emissions:
        for each, out in zip(term.by_state, by_type, strict=True):
            if term.features == ("duration",) and isinstance(each, Lifetime):
                survival += each.survival(dive_site(record, term), out)
    built.dives = Dives(
        levels=levels,
        times=table[steps.TIME],
        kinds=table[steps.KIND],
        depths=table[steps.DEPTH],
        observed=steps.OBSERVED,
        surface=steps.SURFACE,
        step_s=step_s,
        dive=np.full(rows, math.nan),
        record=record,
        survival=survival,
        density=log_likelihoods(process.coarse_emissions, lambda term: dive_site(record, term), by_type),
        by_type=by_type,
        finished=Stages(),
        survived=np.zeros(len(fine)),
        change=np.empty(len(fine)),
    )
    built.step = stage(hierarchical.dive_step, built.dives)


def dive_site(records: Floats, term: Term) -> Site:
    row = hierarchical.DURATION if term.features == ("duration",) else hierarchical.MAX_DEPTH
    return Site(records, (row,), design=dict(zip(PAST_DIVE_TERMS, count(hierarchical.PAST_DURATION))))


def as_past(records: Floats) -> Floats:
    """The last two rows of the records of the dives that follow these."""
    depths = np.maximum(records[hierarchical.MAX_DEPTH], hierarchical.LEAST_PAST_M)
    ratios = records[hierarchical.DURATION] / hierarchical.PAST_UNIT_S, depths / hierarchical.PAST_UNIT_M
    return np.asarray(np.log(ratios))


def bind_conditional(
    built: Filter,
    process: Conditional,
    transitions: Callable[[Markov], Transitions],
    layout: Layout,
    table: Floats,
) -> None:
    model, main, sub = layout.model, transitions(process.coarse), transitions(process.fine)
    main_likelihoods = np.empty((process.coarse.size, table.shape[1]))
    built.weigh += log_likelihoods(
        process.coarse_emissions, lambda term: layout.site(table, term), main_likelihoods
    )
    built.initial = np.outer(main.initial, sub.initial).ravel()
    built.state_of = np.array(
        [
            model.states.index(name if coarse == process.within else coarse)
            for coarse in process.coarse_states
            for name in model.own_states
        ]
    )
    built.conditional = ConditionalProcess(
        chain=built.chain,
        data=built.data,
        main_log_likelihoods=main_likelihoods,
        main=main,
        sub=sub,
        initial=built.initial,
        within=process.coarse_states.index(process.within),
        period=round(process.coarse_step_s / model.step_s),
        ignored=np.empty((2, table.shape[1])),
        matrix=np.empty((model.hidden_count, padded(model.hidden_count))),
    )
    built.step = stage(conditional_step, built.conditional)

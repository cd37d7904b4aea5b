"""How long bouts last, against how long the model expects them to."""

from dataclasses import replace

import numpy as np

from rtclassify.blocks import Floats, Ints
from rtclassify.model.processes import Hierarchical, SemiMarkov
from rtclassify.report.context import Context, Decoded, spread_out
from rtclassify.report.figures import (
    INK,
    MAX_PANELS,
    add_key,
    colour,
    figure,
    line_key,
    log_scale,
    panels,
    time_unit,
)
from rtclassify.report.markup import Section, first_of

LEAST_SHARE = 0.005
MAX_STEPS = 100_000
POINTS = 200


def section(context: Context) -> Section | None:
    model, decoded = context.model, context.decoded
    if len(model.own_states) < 2 or not context.generative:
        return None
    sequences = {}
    if decoded:
        labels = replace(decoded.data, labels=decoded.labels).labels_as(model.states)
        sequences = {"decided": decoded.state} | ({"labelled": labels} if (labels >= 0).any() else {})
    bouts = {name: runs(decoded, states) for name, states in sequences.items() if decoded}
    drawing, axes = panels(min(len(model.own_states), MAX_PANELS), 4, 2.3, sharey=True)
    for state, panel in enumerate(axes):
        expected = expected_survival(context, state)
        seen = {name: survival(*own[1:, own[0] == state]) for name, own in bouts.items()}
        longest = axis_steps(expected, list(seen.values()))
        steps = np.unique(np.linspace(0, min(longest, MAX_STEPS - 1), POINTS).astype(int))
        unit, unit_s = time_unit(longest * model.step_s)
        panel.plot(steps * model.step_s / unit_s, expected[steps], "--", color=INK, linewidth=1)
        for name, curve in seen.items():
            shown = steps[steps < len(curve)]
            style = {"decided": colour(state), "labelled": "#999999"}[name]
            panel.step(shown * model.step_s / unit_s, curve[shown], where="post", color=style)
        log_scale(panel.yaxis)
        panel.set(title=model.own_states[state], xlabel=unit, ylim=(LEAST_SHARE, 1.1), xlim=(0, None))
    axes[0].set_ylabel("share of bouts that last longer")
    key = [line_key("the model", color=INK, linestyle="--")]
    key += [line_key("decided (in colour)", color=colour(0))] * ("decided" in bouts)
    add_key(drawing, key + [line_key("labelled", color="#999999")] * ("labelled" in bouts))
    reading = "A straight line means that a bout is as likely to end at any age, as a Markov model assumes."
    if decoded:
        reading += (
            " If the data bend well away from the dashes, try a semi-Markov model or another state. Decoding "
            "overlooks brief bouts, so decided ones run somewhat long. Bouts cut short by a gap count only "
            "for as long as they were seen."
        )
    cut = first_of(MAX_PANELS, len(model.own_states), "states")
    return Section("Dwell times", [figure(drawing, "How long bouts last.", reading + cut)])


def axis_steps(expected: Floats, seen: list[Floats]) -> int:
    """The data set the scale. A model fitted to clips of one label expects bouts that go on for days."""
    own, *others = (int((curve > LEAST_SHARE).sum()) for curve in (expected, *seen))
    longest = max(others, default=0)
    return max(2, longest, min(own, 2 * longest) if longest else own)


def runs(decoded: Decoded, states: Ints) -> Ints:
    """Three rows: each bout's state, its steps, and whether it was seen to give way to another own state."""
    broken = np.append(np.diff(decoded.run_of) != 0, True)
    last = np.flatnonzero(broken | np.append(np.diff(states) != 0, True))
    following = np.append(states, -1)[last + 1]
    ended = ~broken[last] & (following >= 0) & (following < len(decoded.model.own_states))
    return np.array([states[last], np.diff(last, prepend=-1), ended])


def survival(steps: Ints, ended: Ints) -> Floats:
    """The Kaplan-Meier estimate of lasting more than 0, 1, 2... steps."""
    at_risk = np.bincount(steps)[::-1].cumsum()[::-1]
    return np.cumprod(1 - np.bincount(steps, ended) / at_risk)


def expected_survival(context: Context, state: int) -> Floats:
    """Covariates are averaged over the steps spent in the state, and coarse states over its bouts."""
    model, decoded, process = context.model, context.decoded, context.model.process
    if isinstance(process, SemiMarkov):
        return 1 - np.append(0, process.hazards()[state].probabilities(MAX_STEPS - 1).cumsum())
    chains = process.chains()[1:] or process.chains()
    rows = spread_out(np.flatnonzero(decoded.state == state), 2000) if decoded else np.empty(0, int)
    staying = np.empty((max(len(rows), 1), len(chains)))
    for column, chain in zip(staying.T, chains, strict=True):
        terms = chain.default_terms(model.covariates)
        if decoded and len(rows):
            terms = decoded.table[:, rows][[decoded.layout.design[term] for term in chain.effects]].T
        column[:] = chain.matrix(terms)[..., state, state]
    weights = np.full(len(chains), 1e-12)
    if decoded and isinstance(process, Hierarchical):
        begins = (decoded.state == state) & (np.diff(decoded.state, prepend=-1) != 0)
        weights += np.nansum(decoded.decisions.coarse_probs[begins], axis=0)
    return np.average(staying.mean(axis=0)[:, None] ** np.arange(MAX_STEPS), axis=0, weights=weights)

"""Every path of a tiny model with its probability, from the model's definition and scipy alone.

Rows are dicts of t, x, y, wind and depth. A path has (state, coarse state) for each row.
"""

import functools
import itertools
import math

import numpy as np
from scipy import stats


def frozen(own):
    if own["family"] == "normal":
        return normal(own["mean"], own["sd"])
    return gamma(own["mean"], own["sd"])


normal = functools.cache(stats.norm)


@functools.cache
def gamma(mean, sd):
    return stats.gamma((mean / sd) ** 2, scale=sd**2 / mean)


def likelihoods(terms, rows, count):
    result = np.ones((len(rows), count))
    for term, t, state in itertools.product(terms, range(len(rows)), range(count)):
        name, own = term["features"][0], term["by_state"][state % len(term["by_state"])]
        if own["family"] == "autoregressive":
            past = [rows[t - k][name] - own["mean"][0] if t >= k else math.nan for k in (1, 2)]
            value = stats.norm.pdf(
                rows[t][name], own["mean"][0] + np.ravel(own["coefficients"]) @ past, own["sd"][0]
            )
        else:
            value = frozen(own).pdf(rows[t][name])
        result[t, state] *= 1 if math.isnan(value) else value
    return result


def matrix(chain, row):
    terms = {
        "wind": row["wind"],
        "time_of_day.cos1:wind": row["wind"] * math.cos((row["t"] / 3600 + 2) * math.pi / 12),
    }
    odds = np.array(chain["transitions"], float)
    for term, effect in chain.get("effects", {}).items():
        odds *= np.exp(np.array(effect) * terms[term])
    return odds / odds.sum(axis=1, keepdims=True)


def chain_paths(chain, rows, weights):
    matrices = [matrix(chain, row) for row in rows]
    for path in itertools.product(range(len(chain["initial"])), repeat=len(rows)):
        chance = chain["initial"][path[0]] * math.prod(weights[t][state] for t, state in enumerate(path))
        yield path, chance * math.prod(matrices[t][path[t - 1], path[t]] for t in range(1, len(path)))


def markov(content, rows):
    weights = likelihoods(content["emissions"], rows, len(content["states"]))
    return [
        ([(state, -1) for state in path], p) for path, p in chain_paths(content["process"], rows, weights)
    ]


def dwell_probabilities(dwell):
    extra = np.arange(400)
    if dwell["family"] == "poisson":
        return stats.poisson.pmf(extra, dwell["mean_steps"] - 1)
    if dwell["family"] == "negative_binomial":
        return stats.nbinom.pmf(
            extra, dwell["dispersion"], 1 / (1 + (dwell["mean_steps"] - 1) / dwell["dispersion"])
        )
    table = dwell["probabilities"]
    return np.append(table, (1 - sum(table)) * stats.geom.pmf(extra + 1, 1 / dwell["tail_steps"]))


def semi_markov(content, rows):
    process, count = content["process"], len(content["states"])
    weights = likelihoods(content["emissions"], rows, count)
    exactly = [dwell_probabilities(dwell) for dwell in process["dwell"]]
    at_least = [np.cumsum(own[::-1])[::-1] for own in exactly]
    paths = []
    for path in itertools.product(range(count), repeat=len(rows)):
        bouts = [(state, len(list(run))) for state, run in itertools.groupby(path)]
        (first, length), chance = bouts[0], math.prod(weights[t, state] for t, state in enumerate(path))
        remaining = at_least[first] / at_least[first].sum()
        chance *= process["initial"][first] * (
            remaining[length - 1] if bouts[1:] else remaining[length - 1 :].sum()
        )
        for k, (state, length) in enumerate(bouts[1:], 1):
            chance *= process["transitions"][bouts[k - 1][0]][state]
            chance *= (at_least if k == len(bouts) - 1 else exactly)[state][length - 1]
        paths.append(([(state, -1) for state in path], chance))
    return paths


def dive_weight(process, rows, span, kind):
    if "dives" not in process:
        return 1
    duration, depth = (frozen(term["by_state"][kind]) for term in process["coarse_emissions"])
    if span[-1] == len(rows) - 1 or span[0] == 0:
        return duration.sf(len(span))
    return duration.pdf(len(span)) * depth.pdf(max(rows[t]["depth"] for t in span))


def hierarchical(content, rows):
    process, steps = content["process"], range(len(rows))
    if "dives" in process:
        spans = [
            list(run) for deep, run in itertools.groupby(steps, lambda t: rows[t]["depth"] > 0.5) if deep
        ]
    else:
        spans = [list(run) for _, run in itertools.groupby(steps, lambda t: t // process["segment_s"])]
    if not spans:
        return [([(2, -1)] * len(rows), 1.0)]
    weights, paths = likelihoods(content["emissions"], rows, 4), []
    by_dive = [[dive_weight(process, rows, span, kind) for kind in (0, 1)] for span in spans]
    for kinds, coarse_chance in chain_paths(process["coarse"], [rows[span[0]] for span in spans], by_dive):
        within = [
            list(chain_paths(process["fine"][kind], [rows[t] for t in span], weights[span, 2 * kind :]))
            for span, kind in zip(spans, kinds, strict=True)
        ]
        for choice in itertools.product(*within):
            path = [(2, -1)] * len(rows)
            for span, kind, (states, _) in zip(spans, kinds, choice, strict=True):
                path[span[0] : span[-1] + 1] = [(state, kind) for state in states]
            paths.append((path, coarse_chance * math.prod(chance for _, chance in choice)))
    return paths


def conditional(content, rows):
    """Here a path also keeps the sub-state, which goes on unseen outside its own main state."""
    process = content["process"]
    main_weights = likelihoods(process["coarse_emissions"], rows[::2], 2)
    weights = likelihoods(content["emissions"], rows, 2)
    for t in range(len(rows)):
        so_far = list(chain_paths(process["coarse"], rows[: t + 1 : 2], main_weights))
        if sum(p for path, p in so_far if path[-1] == 0) < sum(p for path, p in so_far if path[-1] == 1):
            weights[t] = 1
    return [
        ([(2 if main[t // 2] else sub[t], main[t // 2], sub[t]) for t in range(len(rows))], p * q)
        for main, p in chain_paths(process["coarse"], rows[::2], main_weights)
        for sub, q in chain_paths(process["fine"], rows, weights)
    ]


def all_paths(content, rows):
    by_kind = {
        "markov": markov,
        "semi_markov": semi_markov,
        "hierarchical": hierarchical,
        "conditional": conditional,
    }
    return by_kind[content["process"]["kind"]](content, rows)


def marginal(paths, t, level, count):
    mass = np.array([sum(p for path, p in paths if path[t][level] == state) for state in range(count)])
    return mass / sum(p for _, p in paths)

"""Seeded models of every kind that a tag runs, and simulated streams with everything wrong in them."""

from typing import get_args

import numpy as np

from rtclassify.blocks import Block
from rtclassify.emissions.network import Activation
from rtclassify.features.steps import FEATURES
from rtclassify.model.files import from_builtins
from tests.engine import zoo

SIGNALS = [
    "ax",
    "az",
    "static_y",
    "dynamic_z",
    "odba",
    "vedba",
    "msa",
    "jerk",
    "jerk_x",
    "pitch",
    "depth_rate",
]
SIZES = [{"statistic": "sd"}, {"statistic": "range"}, {"statistic": "iqr"}, {"statistic": "band_power"}]
LEVELS = [{"statistic": name} for name in ("mean", "min", "max", "change", "quantile", "fading_mean")]
FAMILIES = ["normal", "gamma", "lognormal", "weibull", "t", "vonmises", "mixture", "inflated"]
JOINT = ["mvnormal", "autoregressive", "mvautoregressive", "network", "trees"]
KINDS = FAMILIES + JOINT


def pick(rng, options):
    return options[rng.integers(len(options))]


def moving(rng, rows, channels):
    """It changes character every few seconds, and is sometimes coarse or quite still."""

    def held(values):
        return np.repeat(values, rng.integers(10, 150, len(values)), axis=0)[:rows]

    count, width = rows // 10 + 1, len(channels)
    level = rng.normal(size=(count, width)) * [0.5 if name[0] == "a" else 5 for name in channels]
    size = 10 ** rng.uniform(-1.5, 0, (count, 1)) * (rng.random((count, 1)) > 0.1)
    level, size = np.hsplit(held(np.hstack([level, size])), [width])
    samples = level + size * rng.normal(size=(rows, width))
    grain = held(rng.choice([2.0**-6, 2.0**-16], count))[:, None]
    return np.round(samples / grain) * grain


def odd_calls(rng, program, steps=250):
    model, sizes = program.model, program.tables.sizes
    samples = moving(rng, steps * sizes["HOP"], model.channels)
    for column, name in enumerate(model.channels):
        if name == "depth":
            samples[np.arange(len(samples)) % 3 > 0, column] = np.nan
    for _ in range(12):
        row, length = rng.integers(len(samples)), pick(rng, [1, 1, sizes["HOP"], 12 * sizes["HOP"]])
        axes = pick(rng, [slice(None), rng.integers(len(model.channels))])
        samples[row : row + length, axes] = pick(rng, [np.nan, np.nan, np.inf, 0.25, 16.0])
    longest = sizes["MAX_MISSING_STEPS" if sizes["BURSTS"] else "MAX_GAP"]
    gaps = [None, 0, 1, 1, 2, 3, 3 * sizes["HOP"] + 1, longest, longest + 1, 100 * longest + 7]
    pieces = np.split(samples, np.unique(rng.integers(1, len(samples), 25)))
    return [call for piece in pieces for call in (piece, pick(rng, gaps))]


def sampling(rng, count):
    rate, hop_s = pick(rng, [(10, 1), (25, 1), (16, 0.5), (12.5, 2)])
    features = []
    for index in range(count):
        own = {"name": f"f{index}", "of": pick(rng, SIGNALS), "q": 0.3, "high_hz": 2}
        own |= {
            "window_s": hop_s * pick(rng, [1, 2, 2.4, 6]),
            "align": pick(rng, ["centre", "past", "ahead"]),
        }
        features.append(own | pick(rng, LEVELS if index % 2 else SIZES))
    signals = {
        "static_s": pick(rng, [0.6, 2]),
        "smooth_s": pick(rng, [0, 0.25]),
        "hold_s": pick(rng, [0.5, 10]),
    }
    fields = {"version": 1, "rate": rate, "hop_s": hop_s, "features": features, "signals": signals}
    if rng.random() < 0.2:
        fields |= {"burst_interval_s": 30, "features": [each | {"window_s": hop_s} for each in features]}
    step_s = fields.get("burst_interval_s", hop_s)
    return fields | {"lag_s": step_s * pick(rng, [0, 1, 4, 20]), "max_gap_s": step_s * pick(rng, [0, 3, 10])}


def features_of(content, samples):
    """Steps x features, by the engine."""
    names = [each["name"] for each in content["features"]]
    plain = {"states": ["a"], "process": {"kind": "markov", "transitions": [[1]]}}
    model = from_builtins(content | plain | {"emissions": [zoo.normals(names[0], 0)]})
    block = Block("tag", model.channels, samples(model.channels), rate=model.rate)
    return model, zoo.extract(model, [block])[FEATURES:][: len(names)].T


def process(rng, states):
    matrix = rng.dirichlet(np.full(states, 0.5), states) * (rng.random((states, states)) > 0.3)
    matrix += 0.05 * np.roll(np.eye(states), 1, axis=1) + 3 * np.eye(states)
    if states == 1 or rng.random() < 0.6:
        chain = {"kind": "markov", "initial": pick(rng, [None, np.eye(states)[0].tolist()])}
    else:
        np.fill_diagonal(matrix, 0)
        dwells = [
            {"family": "poisson", "mean_steps": 4},
            {"family": "negative_binomial", "mean_steps": 9, "dispersion": 2},
            {"family": "table", "probabilities": [0.1, 0, 0.6], "tail_steps": 3},
        ]
        dwell = [pick(rng, dwells) for _ in range(states)]
        chain = {"kind": "semi_markov", "table_steps": pick(rng, [2, 7, 40]), "dwell": dwell}
    return chain | {"transitions": (matrix / matrix.sum(axis=1, keepdims=True)).tolist()}


def scalar(rng, family, values):
    centre, sd = (
        np.quantile(values, rng.uniform(0.2, 0.9)) + 1e-3,
        values.std() * rng.uniform(0.3, 1.5) + 1e-3,
    )
    if family == "mixture":
        parts = [scalar(rng, name, values) for name in ("normal", "gamma")]
        return {"family": family, "weights": [0.3, 0.7], "components": parts}
    if family == "inflated":
        return {
            "family": family,
            "at": [0],
            "probabilities": [rng.random() / 2],
            "base": scalar(rng, "t", values),
        }
    parameters = {
        "normal": {"mean": centre, "sd": sd},
        "gamma": {"mean": centre, "sd": min(sd, 2 * centre)},
        "lognormal": {"meanlog": np.log(centre), "sdlog": rng.uniform(0.5, 2)},
        "weibull": {"scale": centre, "shape": rng.uniform(0.5, 3)},
        "t": {"location": centre, "scale": sd, "df": 4},
        "vonmises": {"mean": centre, "concentration": rng.uniform(0.5, 5)},
    }
    return {"family": family} | {name: float(value) for name, value in parameters[family].items()}


def joint(rng, family, values):
    size, sd = values.shape[1], values.std(axis=0) + 1e-3
    mixing = (np.eye(size) + 0.3 * rng.normal(size=(size, size))) * sd[:, None]
    fields = {"family": family, "mean": pick(rng, values).tolist()}
    if family != "mvnormal":
        fields["coefficients"] = rng.uniform(-0.4, 0.6, (rng.integers(1, 4), pick(rng, [1, size]))).tolist()
    covariance = mixing @ mixing.T + np.diag(0.1 * sd**2)
    return fields | (
        {"sd": sd.tolist()} if family == "autoregressive" else {"covariance": covariance.tolist()}
    )


def in_eight_bits(weights):
    scales = np.abs(weights).max(axis=0) / 127
    return np.round(weights / scales) * scales


def network(rng, inputs, states, hidden):
    layers, widths = [], [inputs, *hidden, states]
    for before, after in zip(widths, widths[1:], strict=False):  # noqa: RUF007
        weights = pick(rng, [np.asarray, in_eight_bits])(rng.normal(size=(before, after)) / before**0.5)
        layers.append({"weights": weights.tolist(), "biases": rng.normal(size=after).tolist()})
    return {"kind": "network", "layers": layers, "activation": pick(rng, get_args(Activation))}


def trees(rng, inputs, states, combine):
    made = [{"leaves": rng.dirichlet(np.ones(states), 1).tolist()}]
    for _ in range(4):
        splits = {"feature": rng.integers(inputs, size=3).tolist(), "threshold": rng.normal(size=3).tolist()}
        leaves = rng.dirichlet(np.full(states, 0.3), 4).tolist()
        made.append(splits | {"left": [1, -1, -3], "right": [2, -2, -4], "leaves": leaves})
    return {"kind": "trees", "trees": made, "combine": combine, "single_precision": combine == "mean"}


def classifier(rng, kind, values, states):
    inputs = values.shape[1]
    if kind == "network":
        members = [network(rng, inputs, states, hidden) for hidden in ([], [7], [5, 9])]
    else:
        members = [trees(rng, inputs, states, combine) for combine in ("mean", "softmax")]
    return {
        "prior": rng.dirichlet(np.full(states, 3)).tolist(),
        "temper": 0.7,
        "prior_power": 0.5,
        "max_missing": pick(rng, [0, 1, 9]),
        "centre": values.mean(axis=0).tolist(),
        "scale": (values.std(axis=0) + 1e-3).tolist(),
        "clip": pick(rng, [None, 1.0]),
        "members": members,
    }


def term(rng, kind, names, values, states):
    if kind in FAMILIES:
        by_state = [scalar(rng, kind, values[:, 0]) for _ in range(states)]
        return {"features": names[:1], "by_state": by_state, "floor": None if kind == "inflated" else 1e-3}
    if kind in ("network", "trees"):
        return {"features": names, "classifier": classifier(rng, kind, values, states)}
    floors = {names[0]: float(np.quantile(values[:, 0], 0.2))}
    return {
        "features": names,
        "by_state": [joint(rng, kind, values) for _ in range(states)],
        "floors": floors,
    }


def generated_model(seed):
    """Any five seeds in a row have every kind of term between them."""
    rng = np.random.default_rng(seed)
    content, states = sampling(rng, 8), pick(rng, [1, 2, 3, 3, 5, 9])
    values = features_of(content, lambda channels: moving(rng, 3000, channels))[1]
    values = np.nan_to_num(values)
    names = [each["name"] for each in content["features"]]
    kinds = [FAMILIES[2 * seed % 8], FAMILIES[(2 * seed + 1) % 8], JOINT[seed % 5]]
    terms = [term(rng, kind, names[2 * k :], values[:, 2 * k :], states) for k, kind in enumerate(kinds)]
    if seed % 2:
        monitor = term(rng, "mvnormal", names[:3], values[:, :3], pick(rng, [1, states]))
        content["misfit"] = {"window_s": 60, "threshold": -9, "emissions": [monitor]}
        if seed % 4 == 3:
            content["misfit"] |= {"against": [term(rng, "mvnormal", names[:3], values[:, :3], 1)], "limit": 5}
    content |= {
        "states": [f"s{k}" for k in range(states)],
        "process": process(rng, states),
        "emissions": terms,
    }
    return from_builtins(content)

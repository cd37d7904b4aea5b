"""A small model of every kind, and streams to feed them."""

import numpy as np

from rtclassify import Decisions
from rtclassify.model.files import from_builtins
from rtclassify.pipeline.extraction import open_stream

RATE = 10.0
TWO = [[0.8, 0.2], [0.35, 0.65]]
OTHER_TWO = [[0.5, 0.5], [0.1, 0.9]]
THREE = [[0.7, 0.3, 0.0], [0.1, 0.6, 0.3], [0.25, 0.15, 0.6]]
SWITCHES = [[0, 0.7, 0.3], [0.5, 0, 0.5], [1, 0, 0]]


def normals(feature, *means, sd=1.0):
    return {
        "features": [feature],
        "by_state": [{"family": "normal", "mean": mean, "sd": sd} for mean in means],
    }


def gammas(feature, *pairs):
    return {"features": [feature], "by_state": [{"family": "gamma", "mean": m, "sd": sd} for m, sd in pairs]}


def chain(matrix, **more):
    return {"transitions": matrix, **more}


LEVELS = {"coarse_states": ["short", "long"], "coarse": chain(TWO, initial=[0.4, 0.6])}
FINE = [chain(TWO, initial=[0.3, 0.7]), chain(OTHER_TWO, initial=[0.9, 0.1])]
WIND = [{"name": "wind", "default": 0.5}]
AUTOREGRESSIONS = [
    {"family": "autoregressive", "mean": [mean], "sd": [0.9], "coefficients": [[0.5], [-0.2]]}
    for mean in (-1, 0, 1)
]

KINDS = {
    "markov": {
        "process": {"kind": "markov", **chain(THREE, initial=[0.5, 0.5, 0])},
        "emissions": [normals("x", -1, 0, 1), gammas("y", (1, 1), (2, 1), (1.5, 2))],
    },
    "covariates": {
        "covariates": WIND,
        "timezone": "+02:00",
        "process": {
            "kind": "markov",
            **chain(TWO, initial=[0.2, 0.8]),
            "effects": {"wind": [[0, 1.5], [-0.7, 0]], "time_of_day.cos1:wind": [[0, -0.4], [0.3, 0]]},
        },
        "emissions": [normals("x", -1, 1)],
    },
    "semi_markov": {
        "process": {
            "kind": "semi_markov",
            **chain(SWITCHES, initial=[0.2, 0.3, 0.5]),
            "table_steps": 90,
            "dwell": [
                {"family": "negative_binomial", "mean_steps": 3, "dispersion": 4},
                {"family": "poisson", "mean_steps": 2.5},
                {"family": "table", "probabilities": [0.1, 0.0, 0.6], "tail_steps": 2},
            ],
        },
        "emissions": [{"features": ["x"], "by_state": AUTOREGRESSIONS}],
    },
    "short_table": {
        "process": {
            "kind": "semi_markov",
            **chain([[0, 1], [1, 0]], initial=[0.5, 0.5]),
            "table_steps": 2,
            "dwell": [
                {"family": "table", "probabilities": [0.05, 0.4], "tail_steps": 4},
                {"family": "table", "probabilities": [0.5], "tail_steps": 1.5},
            ],
        },
        "emissions": [normals("x", -0.5, 0.5)],
    },
    "dives": {
        "process": {
            "kind": "hierarchical",
            **LEVELS,
            "fine": FINE,
            "dives": {"min_duration_s": 1.5, "surface_window_s": 0},
            "lag_dives": 1,
            "coarse_emissions": [gammas("duration", (2, 1), (5, 3)), normals("max_depth", 2, 4, sd=2)],
        },
        "emissions": [normals("x", -1, 1), gammas("y", (1, 1), (2, 1), (1.5, 2), (3, 2))],
    },
    "segments": {
        "covariates": WIND,
        "process": {
            "kind": "hierarchical",
            **LEVELS,
            "coarse": chain(TWO, initial=[0.4, 0.6], effects={"wind": [[0, 1], [0.5, 0]]}),
            "fine": FINE,
            "segment_s": 3,
        },
        "emissions": [normals("x", -1, 1)],
    },
    "conditional": {
        "process": {
            "kind": "conditional",
            **LEVELS,
            "within": "short",
            "coarse_step_s": 2,
            "fine": FINE[1],
            "coarse_emissions": [gammas("y", (1, 1), (2, 1))],
        },
        "emissions": [normals("x", -1, 1)],
    },
}

TREE = {"feature": [1], "threshold": [0.5], "left": [-1], "right": [-2], "leaves": [[0.9, 0.1], [0.2, 0.8]]}
NETWORK = {"kind": "network", "layers": [{"weights": [[0, 1.2], [0, 0.3]], "biases": [0, -0.5]}]}
CLASSIFIER = {"prior": [0.7, 0.3], "members": [NETWORK, {"kind": "trees", "trees": [TREE]}]}


def two_states(features, *by_state, **more):
    term = {"features": features} | ({"by_state": list(by_state)} if by_state else more)
    return {"process": {"kind": "markov", **chain(TWO)}, "emissions": [term]}


# The families that have kernels of their own, under the plainest process.
FAMILIES = {
    "spline": two_states(
        ["x"],
        {"family": "spline", "knots": [-3, 0, 3], "weights": [0.3, 0.4, 0.1, 0.1, 0.1]},
        {"family": "spline", "knots": [-3, 1, 3], "weights": [0.1, 0.1, 0.2, 0.4, 0.2]},
    ),
    "mixture": two_states(
        ["x"],
        {"family": "mixture", "weights": [0.3, 0.7], "components": normals("x", -1, 0)["by_state"]},
        {"family": "normal", "mean": 1, "sd": 0.5},
    ),
    "multivariate": two_states(
        ["x", "y"],
        {"family": "mvnormal", "mean": [-1, 1], "covariance": [[1, 0.4], [0.4, 2]]},
        {"family": "mvnormal", "mean": [1, 2], "covariance": [[1, -0.3], [-0.3, 3]]},
    ),
    "classifier": two_states(["x", "y"], classifier=CLASSIFIER),
}
BURST_FEATURES = [
    {"name": "x", "statistic": "mean", "of": "ax"},
    {"name": "y", "statistic": "sd", "of": "az"},
]
BURSTS = KINDS["markov"] | {"hop_s": 0.5, "burst_interval_s": 1, "features": BURST_FEATURES}
EVERY_KIND = KINDS | FAMILIES | {"bursts": BURSTS}

FEATURES = [
    {"name": "x", "statistic": "mean", "of": "pitch", "window_s": 2},
    {"name": "y", "statistic": "band_power", "of": ["ax", "ay", "az"], "window_s": 2.5, "high_hz": 4},
]


def content(kind, **changes):
    process = EVERY_KIND[kind]["process"]
    count = len(process["transitions"]) if "transitions" in process else 2
    common = {"version": 1, "rate": RATE, "max_gap_s": 4, "features": FEATURES, "states": list("abc"[:count])}
    return common | EVERY_KIND[kind] | changes


def model(kind, **changes):
    return from_builtins(content(kind, **changes))


CHANNELS = ("ax", "ay", "az", "depth", "wind")


def stream(seconds, seed=0):
    """Simulated rows of CHANNELS, which change character every few seconds."""
    rng, rows = np.random.default_rng(seed), int(seconds * RATE)

    def held(values):
        return np.repeat(values, rng.integers(8, 60, rows))[:rows]

    acceleration = held(rng.uniform(0.2, 1.2, rows))[:, None] * rng.normal(size=(rows, 3))
    acceleration[:, 0] += held(rng.normal(size=rows))
    acceleration[:, 2] += 1
    depth = held(np.arange(rows) % 2 * rng.uniform(1, 6, rows))
    return np.column_stack([acceleration, depth, held(rng.normal(size=rows))])


def whole(live, samples, t=None):
    return Decisions.concatenate([live.push(samples, t), live.flush()])


def everything(decisions):
    """All that a result holds, to compare bit for bit."""
    fields = ("time", "state", "probs", "coarse_state", "coarse_probs", "log_density", "odba", "residuals")
    dives = [(*dive[:4], dive.probs.tobytes()) for dive in decisions.dives]
    return [np.nan_to_num(getattr(decisions, name), nan=-7).tobytes() for name in fields], dives


def extract(model, blocks, covariates=None):
    """One tag's steps, as columns x steps."""
    stream = open_stream(model.source, model.covariates, blocks[0])
    stream.use_defaults()
    stream.set_covariates(covariates or {})
    return np.vstack([*map(stream.push_block, blocks), stream.act(stream.pipeline.end)]).T.copy()

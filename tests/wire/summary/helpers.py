import json
import math
from pathlib import Path

import numpy as np

from rtclassify.wire.summary.encoder import Summariser, SummarySettings
from rtclassify.wire.summary.scheme import Scheme

ROOT = Path(__file__).parents[3]
TICK = 255
NOON = 1766318400


def scheme_of(states=4, step_ms=1000, check=517):
    return Scheme(tuple(f"state {index}" for index in range(states)), step_ms, check)


def bouts(steps, states, seed=0, mean=40):
    rng = np.random.default_rng(seed)
    count = steps // mean * 2 + 20
    return np.repeat(rng.integers(states, size=count), rng.integers(1, 2 * mean, count))[:steps]


def sent_by_python(scheme, settings, decisions, battery_mv=0):
    summariser, sent = Summariser(scheme, settings), []
    summariser.battery_mv = battery_mv
    for time_s, state, *rest in decisions:
        sent += summariser.tick(time_s) if state == TICK else summariser.add(time_s, state, *rest)
    return sent


def vectors():
    """Each with its scheme, settings and decisions as the encoders take them."""
    for vector in json.loads((ROOT / "firmware_bridge/extras/summary_vectors.json").read_text()):
        model, given = vector["model"], vector["settings"]
        scheme = Scheme(tuple(model["states"]), model["step_ms"], model["check"])
        settings = SummarySettings(**given | {"event_states": frozenset(given.get("event_states", ()))})
        decisions = [
            (start + step * scheme.step_ms // 1000, state, *(math.nan if v is None else v for v in values))
            for start, steps, state, *values in vector["bouts"]
            for step in range(steps)
        ]
        yield vector, scheme, settings, [*decisions, (vector["tick"], TICK, 0, 0)]

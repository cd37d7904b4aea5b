import json

import numpy as np

from benchmarks.station_rig import MODEL, NOON
from rtclassify.classifier import Classifier
from rtclassify.model.files import load
from rtclassify.station.records import format_time


def edited_model(path, **changes):
    path.write_text(json.dumps(json.loads(MODEL.read_text()) | changes))
    return path


def expected(samples, model=MODEL, *, flush=False, start=NOON, **options):
    """What the library decides on the same samples: times as messages have them, states and probabilities."""
    live = Classifier(load(model), **options)
    parts = [live.push(samples, start), *([live.flush()] if flush else [])]
    time, state, probs = (
        np.concatenate([getattr(part, name) for part in parts]) for name in ("time", "state", "probs")
    )
    return [
        (format_time(when, True), live.model.states[index], row)
        for when, index, row in zip(time.tolist(), state, probs.tolist(), strict=True)
    ]


def decided(messages, tag=None):
    return [
        (message["time"], message["state"], list(message["probs"].values()))
        for message in messages
        if message["type"] == "decision" and tag in (None, message["tag"])
    ]

"""What the page is told, as plain values for JSON. Times are seconds on the tag's clock."""

from collections import Counter
from datetime import UTC, datetime, timedelta
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rtclassify.clocktime import find_zone
from rtclassify.report.traces.examples import Example, typical_examples
from rtclassify.report.traces.spectrum import Spectrum
from rtclassify.report.traces.states import StateBins
from rtclassify.report.traces.track import Envelope, Track
from rtclassify.workbench.session import Session
from rtclassify.workbench.shown_model import ShownModel, is_named

EXAMPLES, EXAMPLE_BINS = 5, 300
EPOCH = datetime(1970, 1, 1, tzinfo=UTC)

Json = dict[str, Any]


def listed(values: NDArray[Any], decimals: int = 5) -> list[Any]:
    return np.round(values.astype(np.float64), decimals).tolist()


def status(session: Session) -> Json:
    files, memory, book = session.files, session.memory.now, session.book
    spans, seconds = book.labelled() if book else [], Counter[str]()
    for span in spans:
        seconds[span.label] += span.end - span.start  # type: ignore[assignment]
    counts = Counter(span.label for span in spans)
    return {
        "doing": session.jobs.doing,
        "notices": session.notices,
        "zone": session.inputs.reading.timezone or "UTC",
        "tracks": [track_status(session, track) for track in session.tracks.values()],
        "labels": book
        and {"revision": book.revision, "file": str(files.labels), "written": files.labels.exists()},
        "imported": files.imported and files.imported.name,
        "behaviours": [
            {"name": name, "stretches": counts[name], "seconds": seconds[name]}
            for name in session.behaviours()
        ],
        "model": session.shown and model_status(session, session.shown),
        "model_file": str(files.model),
        "video": files.video and {"name": files.video.name, "alignment": memory.videos.get(files.video.name)},
    }


def track_status(session: Session, track: Track) -> Json:
    facts = {
        name: getattr(track, name) for name in ("tag", "dated", "origin", "start", "end", "rate", "channels")
    }
    memory = session.memory.now
    return facts | {
        "deployment": memory.deployments.get(track.tag, {}),
        "shift": memory.shifts.get(track.tag, 0),
    }


def model_status(session: Session, shown: ShownModel) -> Json:
    model = shown.model
    return {
        "revision": session.model_revision,
        "origin": shown.origin,
        "states": shown.states,
        "coarse_states": model.coarse_states if model.dives else [],
        "merges": shown.merges,
        "saved": session.saved_revision == session.model_revision,
        "labels_revision": shown.labels_revision,
        "scores": [score._asdict() for score in shown.scores()],
        "held_out": model.details.get("validation", {}).get("held_out"),
        "warnings": model.fit.warnings if model.fit and shown.origin != "given" else [],
    }


def utc_offset_s(zone: str | None, time: float) -> float:
    try:
        offset = (EPOCH + timedelta(seconds=time)).astimezone(find_zone(zone or "UTC")).utcoffset()
    except OverflowError:
        return 0.0
    return offset.total_seconds() if offset else 0.0


def signal(envelope: Envelope) -> Json:
    traces = {
        name: {field: listed(values) for field, values in trace._asdict().items()}
        for name, trace in envelope.traces.items()
    }
    return {"traces": traces, "gaps": listed(envelope.gaps)}


def states(bins: StateBins, shown: ShownModel) -> Json:
    return {
        "names": shown.states,
        "start": listed(bins.start),
        "end": listed(bins.end),
        "state": bins.state.tolist(),
        "coarse_state": bins.coarse_state.tolist(),
        "probs": listed(bins.probs, 3),
    }


def spectrum(found: Spectrum) -> Json:
    decibels = {name: listed(10 * np.log10(own + 1e-12), 1) for name, own in found.density.items()}
    return {"hertz": listed(found.hertz), "decibels": decibels, "sampled": found.sampled}


def gallery(session: Session) -> list[Json]:
    shown, signals = session.model(), session.tracks
    tracks = session.deployed({tag: own for tag, own in shown.own_tracks.items() if tag in signals})
    states = len(shown.names)
    steps = sum((np.bincount(own.state, minlength=states) for own in tracks.values()), np.zeros(states))

    def drawn(example: Example) -> Json:
        return example._asdict() | signal(signals[example.tag].envelope(*example[1:], EXAMPLE_BINS))

    return [
        {
            "state": name,
            "name": shown.names[state],
            "named": is_named(shown.names[state]),
            "fixed": name not in shown.model.own_states,
            "share": float(steps[state] / max(steps.sum(), 1)),
            "examples": [drawn(example) for example in typical_examples(tracks, state, EXAMPLES)],
        }
        for state, name in enumerate(shown.model.states)
    ]

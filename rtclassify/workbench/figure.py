"""The view as a figure for a paper."""

import io
from collections.abc import Mapping

from rtclassify.report.figures import GREY, styled
from rtclassify.report.traces.drawing import Timeline, draw_timeline
from rtclassify.report.traces.track import Track
from rtclassify.workbench.session import Session

TYPES = {"svg": "image/svg+xml", "pdf": "application/pdf", "png": "image/png"}
WIDTH_IN, DPI = 7.2, 300  # two columns of a journal


def draw_view(
    session: Session,
    track: Track,
    start: float,
    end: float,
    channels: list[str],
    colours: Mapping[str, str],
    kind: str,
) -> bytes:
    shown, spans = session.shown, session.book.labelled() if session.book else []
    timeline = Timeline(
        track=track,
        start=start,
        end=end,
        channels=channels,
        colour_of=lambda name: colours.get(name, GREY),
        zone=session.inputs.reading.timezone,
        labels=[own for own in spans if own.tag == track.tag and own.end > start and own.start < end],
        decided=shown.tracks.get(track.tag) if shown else None,
        states=shown.states if shown else (),
        dive_states=shown.model.coarse_states if shown and shown.model.dives else (),
    )
    image = io.BytesIO()
    with styled():
        draw_timeline(timeline, WIDTH_IN).savefig(image, format=kind, dpi=DPI)
    return image.getvalue()

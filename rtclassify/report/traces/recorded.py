"""The signals behind a report, which are read a second time for the sections that draw them."""

from dataclasses import replace
from pathlib import Path
from typing import NamedTuple
from weakref import WeakKeyDictionary

import msgspec
import numpy as np

from rtclassify.errors import InputError
from rtclassify.recordings.notes import Notes
from rtclassify.report.context import Context, Decoded
from rtclassify.report.traces.reading import TrackReader
from rtclassify.report.traces.states import StateTrack
from rtclassify.report.traces.track import Track

MOST_TAGS = 6


class Recorded(NamedTuple):
    track: Track
    """Without channels if its file cannot be read again, or holds ready-made features."""
    decided: StateTrack
    labels: StateTrack
    """Of the labelled steps. Its states index the dataset's `label_names`."""


known: WeakKeyDictionary[Decoded, dict[str, Recorded]] = WeakKeyDictionary()


def longest_recorded(context: Context) -> dict[str, Recorded]:
    """The tags with the most steps."""
    if (decoded := context.decoded) is None:
        return {}
    if decoded not in known:
        known[decoded] = gather(context, decoded)
    return known[decoded]


def gather(context: Context, decoded: Decoded) -> dict[str, Recorded]:
    parts, whole = decoded.data.parts, StateTrack.of(decoded.decisions, context.model.step_s)
    tags, tag_of = np.unique([part.tag for part in parts], return_inverse=True)
    tag_of = tag_of[decoded.part_of]
    counts = np.bincount(tag_of)
    chosen = {str(tags[k]): tag_of == k for k in sorted(np.argsort(-counts)[:MOST_TAGS]) if counts[k]}
    tracks = read_tracks(context, {part.file for part in parts if part.tag in chosen}, set(chosen))
    labelled, found = replace(whole, state=decoded.labels.astype(np.int16)), {}
    for tag, own in chosen.items():
        decided, part = StateTrack.joined([whole.take(own)]), next(each for each in parts if each.tag == tag)
        span = {"start": decided.time[0], "end": decided.time[-1] + decided.step_s}
        track = tracks.get(tag) or Track(tag, part.dated, part.origin, 1 / decided.step_s, **span)
        found[tag] = Recorded(track, decided, StateTrack.joined([labelled.take(own & (decoded.labels >= 0))]))
    return found


def read_tracks(context: Context, files: set[str], tags: set[str]) -> dict[str, Track]:
    inputs, reader = context.inputs, TrackReader()
    if not inputs or any(str(own) == "-" or Path(own).is_fifo() for own in inputs.files):
        return {}
    for recording in inputs.recordings(context.model.source):
        if recording.name in files:
            options = msgspec.structs.replace(recording.options, axes=inputs.reading.axes)
            try:
                for block in replace(recording, options=options).blocks(Notes(recording.name, quiet=True)):
                    if block.tag in tags:
                        reader.add(block)
            except InputError:  # as for rows without times, which have states but cannot be drawn
                continue
    reader.flush()
    return {tag: track for tag, track in reader.tracks.items() if track.trees}

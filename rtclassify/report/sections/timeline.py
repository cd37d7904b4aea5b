"""Each recording from end to end, with its states."""

from rtclassify.recordings.labels.sheet import Span
from rtclassify.report.context import Context
from rtclassify.report.figures import GREY, WIDTH_IN, colour, figure
from rtclassify.report.markup import Section, note
from rtclassify.report.traces.drawing import Timeline, draw_timeline
from rtclassify.report.traces.recorded import longest_recorded


def section(context: Context) -> Section | None:
    if not context.decoded or not (recorded := longest_recorded(context)):
        return None
    model, data = context.model, context.decoded.data
    dive_states = model.coarse_states if model.dives else ()
    colours = {
        name.casefold(): colour(k) for k, name in enumerate(dict.fromkeys((*model.states, *dive_states)))
    }
    parts = []
    for tag, (track, decided, labels) in recorded.items():
        bouts = zip(labels.bouts.start, labels.bouts.end, labels.bouts.state, strict=True)
        timeline = Timeline(
            track=track,
            start=track.start,
            end=track.end,
            colour_of=lambda name: colours.get(name.casefold(), GREY),
            zone=context.inputs.reading.timezone if context.inputs else None,
            labels=[Span(tag, start, end, data.label_names[label]) for start, end, label in bouts],
            decided=decided.with_whole_dives() if model.dives else decided,
            states=model.states,
            dive_states=dive_states,
        )
        parts.append(figure(draw_timeline(timeline, WIDTH_IN, rasterized=True), f"{tag}.", ""))
    count = len({part.tag for part in data.parts})
    reading = (
        "Each line is a mean, inside the range of every sample. A state that holds only the start or the end "
        "is often the tag off the animal: trim that with --start and --end. `rtclassify view` zooms in."
    )
    cut = f" These are the longest {len(recorded)} of {count:,} tags." if count > len(recorded) else ""
    return Section("The whole recording", [*parts, note(reading + cut)])

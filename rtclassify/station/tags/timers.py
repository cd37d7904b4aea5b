"""The events that time brings about, when a tag sends nothing."""

import math

from rtclassify.recordings.formats.journal import Forget, Release, Silence
from rtclassify.station.tags.herd import Herd
from rtclassify.station.tags.tag import Lull, Tag

FEW_PACKETS = 10
ABANDONED_S = 30 * 86400.0
# How long after a tag's last late packet those that it holds are classified, and their series is ended.
SETTLE_S, END_LATE_S = 10.0, 300.0


def next_release(herd: Herd) -> float:
    """When the tag that has been holding packets back for longest stops waiting."""
    return next(iter(herd.waiting.values()), math.inf) + (herd.plan.reorder_s if herd.plan else 0)


def release_overdue(herd: Herd) -> None:
    while next_release(herd) <= herd.now:
        tag = herd.tags[next(iter(herd.waiting))]
        del herd.waiting[tag.name]
        herd.number += 1
        placed = herd.release(tag)
        herd.write(Release(herd.number, tag.name, placed))
        herd.classify(tag, placed, None)


def watch_silence(herd: Herd, time: float, idle_s: float) -> None:
    """Raises alerts for quiet tags. In a full table, those that were hardly ever heard make room."""
    full = len(herd.tags) >= herd.max_tags
    for tag in list(herd.tags.values()):
        quiet_s, state, settings = herd.now - tag.heard, tag.state, tag.reporter.settings
        if state.late is not None or state.clock.unsettled:
            _settle_if_quiet(herd, tag)
        else:
            tag.lull = None
        if (
            full
            and quiet_s > max(idle_s, tag.may_pause_s() if state.summaries else 0)
            and (state.packets < FEW_PACKETS or time - state.last_seen > ABANDONED_S)
        ):
            herd.happen(Forget(herd.number + 1, tag.name))
        elif quiet_s > settings.silent_s and "silent" not in state.board.active:
            is_real = state.packets > 1 or state.decisions or state.summaries
            if quiet_s > tag.may_pause_s() and is_real and "silent" not in settings.off:
                herd.happen(Silence(herd.number + 1, tag.name, time))


def _settle_if_quiet(herd: Herd, tag: Tag) -> None:
    clock, lull = tag.state.clock, tag.lull
    if lull is None or lull.progress != clock.progress:
        tag.lull = Lull(clock.progress, herd.now)
    elif herd.now - lull.since >= END_LATE_S:
        herd.settle_late(tag, final=True)
    elif herd.now - lull.since >= SETTLE_S and clock.unsettled and not lull.settled:
        lull.settled = True
        herd.settle_late(tag, final=False)

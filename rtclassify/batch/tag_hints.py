"""Suggests --tag-from where the default, an animal a file, looks wrong."""

import logging
import re
from collections.abc import Sequence

from rtclassify.recordings.files.naming import numbered_parts, without_number
from rtclassify.recordings.sources import Recording
from rtclassify.recordings.times.series import pause_s
from rtclassify.recordings.times.timing import BLOCK_ROWS

log = logging.getLogger(__name__)


def suggest_tags(recordings: Sequence[Recording]) -> None:
    files = [each for each in recordings if not each.options.tag_from and each.path.is_file()]
    runs = numbered_parts([each.source for each in files], [None] * len(files))
    run = next((run for run in runs if len(run) > 1), None)
    if run and _follow_on(files[run[0]], files[run[1]]):
        first, last = files[run[0]], files[run[-1]]
        message = "%s to %s are %d recordings. If they are parts of one, join them with --tag-from '%s'."
        pattern = without_number(last.source, [each.source for each in files])
        log.info(message, first.tag, last.tag, len(run), pattern)
        return
    bare, placed = ([each for each in files if ("/" in each.tag) == wanted] for wanted in (False, True))
    if bare and placed and (block := bare[0].first_block()) and block.tag == bare[0].tag:
        log.info(
            "Each file is a tag of its own, such as %s and %s. If a folder is an animal, pass --tag-from "
            "folder.",
            bare[0].tag,
            placed[0].tag,
        )


def _follow_on(one: Recording, other: Recording) -> bool:
    """As far as the beginning of each shows."""
    first, second = one.first_block(), other.first_block()
    if not first or not second or (first.tag != one.tag and first.tag != second.tag):
        return False
    times, later = first.row_times(), second.row_times()
    if times is None or later is None or (not first.dated and later[0] <= times[0]):
        return bool(re.search(r"(?i)(?:(?<!\d)00\d|(?:part|pt)\W?_?\d+|\d\W?_?of\W?_?\d+)\D*$", one.tag))
    whole = len(first) < BLOCK_ROWS / 2 and one.path.stat().st_size < 200 * len(first)
    return bool(times[-1] < later[0] and (not whole or later[0] - times[-1] < 6 * pause_s(first.rate)))

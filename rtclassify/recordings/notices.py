"""What was assumed about a file, where nothing need be wrong."""

import logging

from rtclassify.recordings.notes import Notes

log = logging.getLogger(__name__)


def say(notes: Notes, message: str) -> None:
    """Once for each file."""
    said = notes.facts.get("Assumed", "")
    if message not in said:
        notes.facts["Assumed"] = f"{said}\n{message}".strip()
        if not notes.quiet:
            log.info("%s: %s", notes.name, message)

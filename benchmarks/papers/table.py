"""One line of the table that sets our figures beside a paper's."""

import os
from pathlib import Path
from typing import NamedTuple


class Row(NamedTuple):
    what: str
    ours: str
    paper: str
    met: bool | None
    """None for a figure that is only reported."""

    def __str__(self):
        verdict = "" if self.met is None else "met" if self.met else "**missed**"
        return f"| {self.what} | {self.ours} | {self.paper} | {verdict} |"


def real_data(name):
    """A folder of public recordings, or None if RTCLASSIFY_DATA does not lead to it."""
    folder = Path(os.environ.get("RTCLASSIFY_DATA", "")) / name
    return folder if "RTCLASSIFY_DATA" in os.environ and folder.is_dir() else None


def skipped(what):
    return Row(what, "skipped: set RTCLASSIFY_DATA", "", None)

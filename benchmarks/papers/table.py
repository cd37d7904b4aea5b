"""One line of the table that sets our figures beside a paper's."""

import os
from pathlib import Path
from typing import NamedTuple

import numpy as np

HEADER = "| | ours | reference | target | |\n|---|---|---|---|---|"


class Target(NamedTuple):
    """A verdict never comes without the test behind it."""

    text: str
    met: bool


def at_least(value, bound, unit=""):
    return Target(f"{bound:g}{unit} or more", value >= bound)


def at_most(value, bound, unit=""):
    return Target(f"at most {bound:g}{unit}", value <= bound)


def within(values, expected, margin):
    return Target(f"within {margin:g}", bool(np.abs(np.subtract(values, expected)).max() <= margin))


class Row(NamedTuple):
    what: str
    ours: str
    reference: str = ""
    target: Target | None = None

    def __str__(self):
        verdict = (self.target.text, "met" if self.target.met else "**missed**") if self.target else ("", "")
        return f"| {' | '.join((self.what, self.ours, self.reference, *verdict))} |"


def real_data(name):
    """A folder of public recordings, or None if RTCLASSIFY_DATA does not lead to it."""
    folder = Path(os.environ.get("RTCLASSIFY_DATA", "")) / name
    return folder if "RTCLASSIFY_DATA" in os.environ and folder.is_dir() else None


def skipped(what):
    return Row(what, "skipped: set RTCLASSIFY_DATA")

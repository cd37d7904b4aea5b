"""Timing, and the rows of the table that `make bench` prints."""

import time
from typing import NamedTuple


class Row(NamedTuple):
    work: str
    measured: str
    target: str = ""
    met: bool | None = None

    def __str__(self):
        verdict = "" if self.met is None else "met" if self.met else "**missed**"
        return f"| {self.work} | {self.measured} | {self.target} | {verdict} |"


def fastest(*functions, rounds=7):
    """Each function's least time in seconds. They take turns, and each runs twice a turn, so that none is
    timed only with caches that another has emptied.
    """
    best = [float("inf")] * len(functions)
    for _ in range(rounds):
        for index, function in (each for each in enumerate(functions) for _ in range(2)):
            began = time.perf_counter()
            function()
            best[index] = min(best[index], time.perf_counter() - began)
    return best


def ratio_row(work, ours, theirs, peer, least, unit="ns", per="a step"):
    scale = {"ns": 1e9, "us": 1e6}[unit]
    measured = f"{theirs / ours:.1f}x {peer} ({ours * scale:.3g} against {theirs * scale:,.4g} {unit} {per})"
    return Row(work, measured, f"{least}x", theirs / ours >= least)

"""A tag's standing alerts, and the hold time that keeps them from flapping."""

from dataclasses import dataclass

import msgspec

from rtclassify.station.alerts.settings import AlertSettings
from rtclassify.station.records import Alert, Results

RECOVERIES = {
    "silent": "The tag is sending again.",
    "battery": "The battery has recovered.",
    "loss": "Samples are arriving reliably again.",
    "stuck": "The sensor's readings vary again.",
    "clipping": "The sensor is back within its range.",
    "still": "The tag is moving again.",
    "dive": "The animal has surfaced.",
    "budget": "The daily time budget is back to normal.",
    "misfit": "The model fits again.",
}
STATE_PREFIX = "state:"


class Board(msgspec.Struct, array_like=True, gc=False):
    active: dict[str, Alert] = {}
    changed_at: dict[str, float] = {}
    """Since when each rule has disagreed with `active`."""


@dataclass(slots=True)
class Reporter:
    """Takes the rules' findings about one tag, and raises and clears its alerts."""

    tag: str
    dated: bool
    board: Board
    settings: AlertSettings
    results: Results

    def report(
        self, kind: str, time: float, problem: str | None, *, raise_s: float = 0.0, clear_s: float = 0.0
    ) -> None:
        """`problem` is None if all is well. It must stay so for `clear_s`, or not so for `raise_s`.

        An alert keeps its first words for as long as it stands, so they must be in the past tense.
        """
        board = self.board
        if problem is not None and kind in self.settings.off:
            problem = None
        if (problem is not None) == (kind in board.active):
            board.changed_at.pop(kind, None)
            return
        since = board.changed_at[kind] = min(board.changed_at.get(kind, time), time)
        if time - since < (raise_s if problem else clear_s):
            return
        del board.changed_at[kind]
        if problem:
            board.active[kind] = Alert(self.tag, self.dated, time, kind, "raised", problem)
            self.results.add(board.active[kind])
        else:
            del board.active[kind]
            recovery = RECOVERIES.get(kind) or f"No longer {kind.removeprefix(STATE_PREFIX)}."
            self.results.add(Alert(self.tag, self.dated, time, kind, "cleared", recovery))

    def report_held(self, kind: str, time: float, problem: str | None) -> None:
        if problem is not None or kind in self.board.active or self.board.changed_at:
            self.report(kind, time, problem, raise_s=self.settings.hold_s, clear_s=self.settings.hold_s)

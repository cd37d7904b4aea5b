"""Refusing more than a trickle is a problem of the station."""

from collections import deque

from rtclassify.service.counters import Counters
from rtclassify.station.ledger import COUNTER_OF, REFUSED_SAMPLES

WINDOW_S = 600.0
MARKS = 20
TRICKLE_SHARE = 0.01
FEW_PACKETS, FEW_SAMPLES = 20, 2000
MANY_PACKETS = 300  # One tag that is refused is a problem even in the largest herd.
REASON_OF = {counter: reason for reason, counter in COUNTER_OF.items()}


class RefusalWatch:
    def __init__(self, counters: Counters) -> None:
        self._counters = counters
        self._marks: deque[dict[str, int]] = deque([{}], maxlen=MARKS + 1)
        self._next_mark = 0.0

    def tick(self, now: float) -> None:
        if not self._next_mark:
            self._next_mark = now + WINDOW_S / MARKS
        while now >= self._next_mark:
            self._next_mark = max(self._next_mark, now - WINDOW_S) + WINDOW_S / MARKS
            self._marks.append(self._counters.copy())

    def problem(self) -> str | None:
        recent = {name: count - self._marks[0].get(name, 0) for name, count in self._counters.copy().items()}
        refused = {name: n for name, n in recent.items() if n and (name in REASON_OF or is_rejection(name))}
        packets, samples = sum(refused.values()), recent.get(REFUSED_SAMPLES, 0)
        too_many = packets >= min(max(FEW_PACKETS, TRICKLE_SHARE * recent.get("packets", 0)), MANY_PACKETS)
        if not (too_many or samples >= max(FEW_SAMPLES, TRICKLE_SHARE * recent.get("samples", 0))):
            return None
        worst = max(refused, key=refused.__getitem__)
        reason = REASON_OF.get(worst) or worst.removeprefix("rejected_")
        return (
            f"Refused {samples:,} samples in {packets:,} messages in the last {WINDOW_S / 60:.0f} minutes, "
            f"mostly as {reason}. {self._counters.latest.get(worst, '')}"
        )


def is_rejection(counter: str) -> bool:
    return counter.startswith("rejected_")

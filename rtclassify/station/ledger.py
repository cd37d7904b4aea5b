"""What became of every sample: those received are used, waiting, duplicate, or refused for a reason."""

from collections.abc import Iterable
from dataclasses import dataclass

import msgspec

from rtclassify.service.counters import Counters

REFUSED_SAMPLES = "samples_refused"
WRONG_MODEL = "wrong_model"
# The counters that are not named after their reason.
COUNTER_OF = {
    "wild_time": "packets_wild_time",
    "unusable": "packets_unusable",
    "too_late": "packets_too_late",
    "internal_error": "internal_errors",
}


class Ledger(msgspec.Struct, gc=False):
    received: int = 0
    used: int = 0
    backfilled: int = 0
    """Those of `used` that came late."""
    waiting: int = 0
    """Counted from what is held, and only in the copies that are shown."""
    duplicate: int = 0
    refused: dict[str, int] = {}

    @property
    def unexplained(self) -> int:
        return self.received - self.used - self.waiting - self.duplicate - sum(self.refused.values())

    def __str__(self) -> str:
        late = f" ({self.backfilled:,} backfilled)" if self.backfilled else ""
        reasons = ", ".join(f"{samples:,} {reason}" for reason, samples in sorted(self.refused.items()))
        return (
            f"{self.received:,} received = {self.used:,} used{late} + {self.waiting:,} waiting + "
            f"{self.duplicate:,} duplicate + {sum(self.refused.values()):,} refused"
        ) + (reasons and f" ({reasons})")

    def refuse(self, reason: str, samples: int) -> None:
        if samples:
            self.refused[reason] = self.refused.get(reason, 0) + samples

    def copy(self, waiting: int = 0) -> "Ledger":
        return msgspec.structs.replace(self, waiting=waiting, refused=dict(self.refused))


def total(ledgers: Iterable[Ledger]) -> Ledger:
    whole = Ledger()
    for each in ledgers:
        whole.received += each.received
        whole.used += each.used
        whole.backfilled += each.backfilled
        whole.waiting += each.waiting
        whole.duplicate += each.duplicate
        for reason, samples in each.refused.items():
            whole.refuse(reason, samples)
    return whole


def counter_of(reason: str) -> str:
    return COUNTER_OF.get(reason) or f"rejected_{reason}"


@dataclass(slots=True)
class Books:
    """Enters what is dropped in a ledger, by samples, and in the station's counters and log, by packets."""

    ledger: Ledger
    counters: Counters

    def duplicate(self, samples: int) -> None:
        if samples:
            self.ledger.duplicate += samples
            advice = "To play a recording again, give it another tag."
            self.counters.warn("packets_duplicate_or_late", f"Dropped samples that were sent twice. {advice}")

    def refuse(self, reason: str, samples: int, why: str) -> None:
        self.ledger.refuse(reason, samples)
        self.counters.add(REFUSED_SAMPLES, samples)
        self.counters.warn(counter_of(reason), why)

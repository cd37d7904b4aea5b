"""Why input from a link was turned away."""

from typing import Literal, get_args

Reason = Literal[
    "too_large",
    "malformed",
    "unsupported",
    "bad_tag",
    "bad_time",
    "bad_channels",
    "bad_samples",
    "bad_frame",
    "bad_line",
    "unknown_protocol",
]
REASONS: tuple[Reason, ...] = get_args(Reason)

# Line noise gives these, so they say nothing about which protocol a device speaks.
NOISE: frozenset[Reason] = frozenset({"bad_frame", "bad_line"})

MAX_EXPLANATION_LENGTH = 500


class Rejected(ValueError):
    """A message, frame or line that cannot be used: `reason` is for counting, `str()` for the log."""

    def __init__(self, reason: Reason, explanation: str, *, tag: str | None = None, rows: int = 1) -> None:
        super().__init__(reason, explanation)
        self.reason = reason
        self.tag = tag
        """Whose rows they were, if that is known."""
        self.rows = rows
        """How many it cost; one where that cannot be told."""

    def __str__(self) -> str:
        # Explanations quote the sender, who must not be able to forge log lines or drive a terminal.
        explanation = str(self.args[1])[:MAX_EXPLANATION_LENGTH]
        return "".join(character if character.isprintable() else "?" for character in explanation)


class WrongModel(Rejected):
    """The message may be sound, but its states are not those of the model at hand."""

"""Numbers and users' names as C source."""

import math
import re
import unicodedata
from collections.abc import Sequence

import numpy as np

from rtclassify.errors import InputError

LARGEST, SMALLEST = float(np.finfo(np.float32).max), float(np.finfo(np.float32).tiny)
PLAIN_BYTES = re.compile(rb"[A-Za-z0-9 _.,:+()-]")


def float_literal(value: float) -> str:
    if math.isinf(value):
        return "INFINITY" if value > 0 else "-INFINITY"
    if not abs(value) <= LARGEST:
        raise InputError(
            f"The model holds the number {value:g}, and a tag's floats end at {LARGEST:.1e}. "
            "Fit it again, with its features in smaller units or as logs."
        )
    return f"{np.float32(0 if abs(value) < SMALLEST else value)!s}f"


def string_literal(text: str) -> str:
    """In octal wherever a byte might be syntax. Unlike a hex escape, it cannot swallow the next letter."""
    parts = [chr(byte) if PLAIN_BYTES.match(bytes([byte])) else f"\\{byte:03o}" for byte in text.encode()]
    return f'"{"".join(parts)}"'


def comment(text: str) -> str:
    return f"/* {re.sub(r'[^A-Za-z0-9 _.,:;()+=-]', '_', text)} */"


def identifiers(prefix: str, names: Sequence[str]) -> list[str]:
    """One for each name. A name that has no ASCII letters, or whose form is taken, gets its position."""
    made: list[str] = []
    for position, name in enumerate(names):
        letters = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode().upper()
        own = f"{prefix}_{'_'.join(re.findall('[A-Z0-9]+', letters)) or position}"
        while own in made:
            own += f"_{position}"
        made.append(own)
    return made

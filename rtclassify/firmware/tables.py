"""The constants and sizes that make the runtime one model's. rtclassify_tables.h gives their meaning."""

import textwrap
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rtclassify.firmware.c_text import comment, float_literal

Value = int | float | str | Sequence["Value"]
"""A string is C source, such as the name of a constant."""


class Element(NamedTuple):
    c_type: str
    size: int
    """In bytes, on a 32-bit processor."""


FLOAT = Element("float", 4)
ELEMENTS = {
    "channels": Element("rtclassify_channel", 6),
    "calibration": Element("rtclassify_correction", 16),
    "operations": Element("rtclassify_operation", 20),
    "turns": Element("rtclassify_phasor", 8),
    "bands": Element("rtclassify_band", 28),
    "term_features": Element("uint16_t", 2),
    "floors": Element("rtclassify_floor", 8),
    "terms": Element("rtclassify_term", 12),
    "distributions": Element("rtclassify_distribution", 12),
    "components": Element("rtclassify_component", 12),
    "ensembles": Element("rtclassify_ensemble", 24),
    "members": Element("rtclassify_member", 16),
    "layers": Element("rtclassify_layer", 16),
    "small_weights": Element("int8_t", 1),
    "roots": Element("int32_t", 4),
    "splits": Element("rtclassify_split", 16),
    "covariates": Element("rtclassify_covariate", 8),
    "factors": Element("rtclassify_factor", 6),
}
COMPASS_OPERATION_BYTES = 28


def literal(value: Value) -> str:
    if isinstance(value, str):
        return value
    if isinstance(value, Sequence):
        return f"{{{', '.join(map(literal, value))}}}"
    return float_literal(value) if isinstance(value, float) else str(int(value))


@dataclass
class Tables:
    sizes: dict[str, int] = field(default_factory=dict)
    """The header's whole-number macros, without their prefix."""
    rows: dict[str, list[str]] = field(default_factory=lambda: defaultdict(list))
    scratch: int = 0
    """The most floats that any one job needs."""

    def count(self, table: str) -> int:
        return len(self.rows.get(table, ()))

    def add(self, table: str, note: str = "", **fields: Value) -> int:
        """Appends a record, and returns its index."""
        given = [f".{name} = {literal(value)}" for name, value in fields.items()]
        self.rows[table].append(f"{{{', '.join(given)}}},{' ' + comment(note) if note else ''}")
        return self.count(table) - 1

    def extend(self, table: str, values: ArrayLike) -> int:
        """Appends numbers, and returns the index of the first."""
        first, kind = self.count(table), np.int64 if table in ELEMENTS else np.float64
        self.rows[table] += [f"{literal(value)}," for value in np.asarray(values, kind).ravel().tolist()]
        return first

    def need_scratch(self, floats: int) -> None:
        self.scratch = max(self.scratch, floats)

    def element(self, table: str) -> Element:
        element = ELEMENTS.get(table, FLOAT)
        if table == "operations" and self.sizes["MOST_INPUTS"] > 3:
            return element._replace(size=COMPASS_OPERATION_BYTES)
        return element

    def flash_bytes(self) -> int:
        return sum(self.element(table).size * len(rows) for table, rows in self.rows.items())

    def definitions(self) -> list[str]:
        made = []
        for table, rows in self.rows.items():
            if rows:
                lines = rows if rows[0].startswith("{") else textwrap.wrap(" ".join(rows), 106)
                body = "".join(f"    {line}\n" for line in lines)
                made.append(f"const {self.element(table).c_type} rtclassify_{table}[] = {{\n{body}}};")
        return made

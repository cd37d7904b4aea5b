"""Cells to numbers, with either decimal mark."""

import re
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rtclassify.blocks import Floats
from rtclassify.errors import InputError
from rtclassify.recordings import arrow
from rtclassify.recordings.cells import MISSING, NUMBER, Kind, cell_kind, plain_number


@dataclass(frozen=True)
class Decimal:
    mark: str = "."
    stated: bool = False
    seen: bool = False
    """Whether the first rows showed the mark. If so, `1,024` with the other one could mean two things."""

    @property
    def other(self) -> str:
        return "," if self.mark == "." else "."


def _grouped(mark: str) -> str:
    """A whole number with its thousands set off by `mark`."""
    return rf"[-+]?[1-9]\d{{0,2}}(?:[{mark}]\d{{3}})+"


def find_decimal(name: str, cells: list[str], stated: str | None, separator: str, beside: bool) -> Decimal:
    """`stated` may be meant for another of a command's tables, so it gives way where it cannot be right.

    For a table `beside` the recordings it only settles a doubt.
    """
    marked = [cell for cell in cells if ("," in cell or "." in cell) and cell_kind(cell) is Kind.NUMBER]
    clear = [cell for cell in marked if not re.fullmatch(f"{_grouped('.')}|{_grouped(',')}", cell)]
    if stated and not (clear and (beside or not any(stated in cell for cell in marked))):
        return Decimal(stated, stated=True)
    commas = sum(cell.rfind(",") > cell.rfind(".") for cell in clear)
    if clear:
        return Decimal("," if 2 * commas > len(clear) else ".", seen=True)
    if doubtful := next((cell for cell in marked if "," in cell), None):
        if separator == ";":  # chosen because commas mark decimals
            return Decimal(",", seen=True)
        raise InputError(
            f"{name}: {doubtful!r} could have a decimal comma or a thousands separator. "
            "Pass --decimal ',' for the first or --decimal '.' for the second."
        )
    return Decimal(seen=bool(marked))


def parse_numbers(column: pa.Array, decimal: Decimal) -> tuple[Floats, arrow.Mask]:
    """The values, NaN where missing or bad, and which are bad."""
    if pa.types.is_string(column.type):
        return _parse_strings(column, decimal)
    values = arrow.to_floats(column)
    infinite = np.isinf(values)
    return (np.where(infinite, np.nan, values) if infinite.any() else values), infinite


def _parse_strings(cells: pa.Array, decimal: Decimal) -> tuple[Floats, arrow.Mask]:
    if decimal.mark == ".":
        with suppress(pa.ArrowInvalid):
            return parse_numbers(cells.cast(pa.float64()), decimal)
    if not arrow.to_mask(pc.string_is_ascii(cells)).all():
        distinct, index = arrow.factorise(cells)
        cells = arrow.from_strings([plain_number(cell) for cell in distinct]).take(arrow.from_numpy(index))
    cells = pc.ascii_trim_whitespace(cells)
    refused = np.zeros(len(cells), bool)
    other = arrow.to_mask(pc.match_substring(cells, decimal.other))
    if other.any():
        whole = arrow.matches(cells, f"^{_grouped(decimal.other)}$")
        grouped = arrow.matches(cells, rf"^{_grouped(decimal.other)}[{decimal.mark}]\d+$")
        if decimal.stated:
            grouped = grouped | whole
            refused = other & ~grouped
        elif decimal.seen:
            refused = whole
        cells = pc.if_else(arrow.from_numpy(grouped), pc.replace_substring(cells, decimal.other, ""), cells)
    if decimal.mark == "," or other.any():
        cells = pc.replace_substring(cells, ",", ".")
    good = arrow.matches(cells, f"^{NUMBER}$") & ~refused
    values, infinite = parse_numbers(arrow.nulled(cells, good).cast(pa.float64()), decimal)
    return values, infinite | ~(good | arrow.matches(cells, MISSING))

"""How much memory a sheet would take, found before it is loaded.

The workbook library holds a sheet as a full rectangle of cells, and ends the process if that cannot be had.
One stray value far below and to the right of a table is enough.
"""

import re
from collections.abc import Iterator
from pathlib import Path
from xml.parsers import expat

from rtclassify.errors import InputError
from rtclassify.recordings.files.streams import MAX_EXPANSION, SourceFile, check_expansion

MAX_CELLS = 16_777_216  # all of an .xls sheet, or 16 columns of the longest .xlsx one
SHORT_TEXT_BYTES = 64  # every cell could hold this much

_CELL = re.compile(rb"""<(?:\w+:)?c\s[^>]*?\br=["']([A-Z]{1,3})(\d{1,9})["'][^>]*(?<!/)>""")
_SHARED_TEXT = re.compile(rb"""\bt=["']s["'][^>]*>\s*<(?:\w+:)?v>(\d{1,9})""")


def check_sheet_sizes(path: Path, name: str, members: list[str]) -> None:
    if "content.xml" in members:
        _check(name, path, *_OpenDocumentSize().measure(SourceFile(path, name, "content.xml")))
        return
    texts = [m for m in members if m.lower().endswith("sharedstrings.xml")]
    lengths = _text_lengths(SourceFile(path, name, texts[0])) if texts else []
    lengths = lengths if max(lengths, default=0) > SHORT_TEXT_BYTES else []
    for member in members:
        if re.search(r"(?i)worksheets/[^/]+$", member):
            _check(name, path, *_excel_size(SourceFile(path, name, member), lengths))


def _check(name: str, path: Path, rows: int, columns: int, text_bytes: int) -> None:
    if rows * columns > MAX_CELLS:
        raise InputError(
            f"{name} has values as far as row {rows:,} and column {columns:,}, past the limit of "
            f"{MAX_CELLS:,} cells. Delete any stray cells, or save the sheet as CSV."
        )
    check_expansion(name, text_bytes, MAX_EXPANSION * path.stat().st_size, "save the sheet as CSV")


def _overlapping(source: SourceFile) -> Iterator[bytes]:
    """Pieces that each repeat the end of the last, so that no tag is lost between two."""
    tail = b""
    for piece in source.pieces():
        yield tail + piece
        tail = piece[-256:]


def _excel_size(sheet: SourceFile, text_lengths: list[int]) -> tuple[int, int, int]:
    rows = columns = text_bytes = 0
    for piece in _overlapping(sheet):
        if cells := _CELL.findall(piece):
            letters, numbers = zip(*cells, strict=True)
            rows = max(rows, *map(int, set(numbers)))
            columns = max(columns, *map(_column_number, set(letters)))
        if text_lengths:
            used = map(int, _SHARED_TEXT.findall(piece))
            text_bytes += sum(text_lengths[i] for i in used if i < len(text_lengths))
    return rows, columns, text_bytes


def _column_number(letters: bytes) -> int:
    return sum((letter - ord("A") + 1) * 26**place for place, letter in enumerate(reversed(letters)))


def _parse(source: SourceFile, parser: expat.XMLParserType) -> None:
    try:
        for piece in source.pieces():
            parser.Parse(piece)
    except (expat.ExpatError, ValueError) as error:
        raise InputError(f"{source.name} is damaged ({error}). Save it again, or as CSV.") from error


def _text_lengths(source: SourceFile) -> list[int]:
    """Excel stores each text once, and the library copies it into every cell that refers to it."""
    lengths = [0]

    def count(text: str) -> None:
        lengths[-1] += len(text)

    parser = expat.ParserCreate()
    parser.CharacterDataHandler = count
    parser.EndElementHandler = lambda tag: lengths.append(0) if tag.rpartition(":")[2] == "si" else None
    _parse(source, parser)
    return lengths


class _OpenDocumentSize:
    """Rows and cells may stand for many like them. All sheets are loaded at once, so their rows add up."""

    def __init__(self) -> None:
        self.rows = self.columns = self.text_bytes = 0
        self._row = self._column = 0
        self._row_copies = self._copies = 1

    def measure(self, content: SourceFile) -> tuple[int, int, int]:
        parser = expat.ParserCreate()
        parser.StartElementHandler, parser.CharacterDataHandler = self._element, self._text
        _parse(content, parser)
        return self.rows, self.columns, self.text_bytes

    def _element(self, tag: str, attributes: dict[str, str]) -> None:
        if tag in ("table:table-cell", "table:covered-table-cell"):
            across = max(1, int(attributes.get("table:number-columns-repeated", 1)))
            self._column += across
            self._copies = across * self._row_copies
            if "office:value-type" in attributes:
                self.rows, self.columns = self._row, max(self.columns, self._column)
        elif tag == "table:table-row":
            self._row_copies = max(1, int(attributes.get("table:number-rows-repeated", 1)))
            self._row, self._column = self._row + self._row_copies, 0
        elif tag == "table:table":
            self._row = self.rows
        elif tag == "text:s":  # a run of spaces
            self.text_bytes += abs(int(attributes.get("text:c", 1))) * self._copies

    def _text(self, text: str) -> None:
        self.text_bytes += len(text.strip()) * self._copies

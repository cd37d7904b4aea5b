"""Excel and OpenDocument workbooks. A sheet is turned into text, and then read like any other table."""

import csv
import datetime
import functools
import itertools
import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rtclassify.errors import InputError
from rtclassify.recordings.cells import Kind, cell_kind, is_value
from rtclassify.recordings.files.streams import (
    DAMAGE,
    ZIP_MAGIC,
    SourceFile,
    checked_members,
    is_workbook_archive,
    temporary_file,
)
from rtclassify.recordings.notes import listed, shown

if TYPE_CHECKING:
    from python_calamine import CalamineSheet, CalamineWorkbook

OLD_EXCEL_MAGIC = b"\xd0\xcf\x11\xe0"  # also that of any workbook with a password
SEPARATOR = "\t"
GLANCED_ROWS = 500
_LONG_DURATION = re.compile(r"PT(\d+)H(\d+)M([\d.]+)S")  # OpenDocument's, of a day or more
_TIME_HEADING = re.compile(r"(?i)time|date|start|begin|onset|^t$")


@dataclass(frozen=True)
class Sheet:
    name: str
    text: Path
    """A line for each row, so that messages give the spreadsheet's own row numbers."""
    separator: str | None
    """None for a single column, which is how a spreadsheet opens CSV with a separator foreign to it."""


def is_workbook(source: SourceFile, head: bytes) -> bool:
    if not head.startswith(ZIP_MAGIC):
        return head.startswith(OLD_EXCEL_MAGIC)
    return is_workbook_archive(checked_members(source.unpacked(), source.name))


def named_sheets(path: Path) -> list[SourceFile]:
    """What `book.xlsx/Sheet2` or `book.xlsx/*` stands for. Nothing, if the path is of another kind."""
    book = SourceFile(path.parent, str(path.parent))
    if not (book.path.is_file() and is_workbook(book, book.head())):
        return []
    names = [path.name]
    if path.name == "*":
        with _opened(book) as workbook:
            names = _sheets_with_tables(workbook)
    return [replace(book, name=f"{book.name}/{name}", sheet=name) for name in names]


def sheet_as_text(source: SourceFile) -> Sheet:
    status = source.path.stat()
    return _convert(source, (status.st_mtime_ns, status.st_size))


@functools.cache
def _convert(source: SourceFile, version: tuple[int, int]) -> Sheet:
    """Kept, since a command may read a file several times."""
    with _opened(source) as workbook:
        sheet = workbook.get_sheet_by_name(_choose_sheet(workbook, source))
        path = temporary_file()
        with path.open("w", encoding="utf-8", errors="replace", newline="") as file:
            if sheet.width > 1:
                csv.writer(file, delimiter=SEPARATOR, lineterminator="\n").writerows(_rows(sheet))
            else:
                file.writelines("".join(row) + "\n" for row in _rows(sheet))
        return Sheet(sheet.name, path, SEPARATOR if sheet.width > 1 else None)


@contextmanager
def _opened(source: SourceFile) -> Iterator["CalamineWorkbook"]:
    import python_calamine

    from rtclassify.recordings.files.workbook_limits import check_sheet_sizes

    path = source.unpacked()
    if zipfile.is_zipfile(path) and source.head().startswith(ZIP_MAGIC):
        members = checked_members(path, source.name)
        if "xl/workbook.bin" in members:
            raise InputError(f"{source.name} is a binary workbook. Save it as .xlsx, or the sheet as CSV.")
        check_sheet_sizes(path, source.name, members)
    try:
        with path.open("rb") as file:  # given a path, the library would trust the name's ending
            yield python_calamine.CalamineWorkbook.from_filelike(file)
    except python_calamine.PasswordError as error:
        raise InputError(f"{source.name} has a password. Save it without one.") from error
    except BaseException as error:
        # A fault in the library's own code arrives as a class that cannot be imported.
        if not isinstance(error, (python_calamine.CalamineError, *DAMAGE)) and (
            type(error).__name__ != "PanicException"
        ):
            raise
        raise InputError(
            f"{source.name} cannot be read as a workbook ({error}). It may be damaged, have a password or "
            "be another kind of document. Save the sheet as CSV."
        ) from error


def _choose_sheet(workbook: "CalamineWorkbook", source: SourceFile) -> str:
    names = workbook.sheet_names
    if source.sheet is not None:
        wanted = source.sheet.strip().casefold()
        if chosen := [name for name in names if name.strip().casefold() == wanted]:
            return chosen[0]
        raise InputError(f"{source.name}: there is no such sheet. The sheets are: {listed(names)}.")
    tables = names if len(names) == 1 else _sheets_with_tables(workbook)
    if not tables:
        raise InputError(f"{source.name} has no sheet with rows of data. The sheets are: {listed(names)}.")
    if len(tables) > 1:
        raise InputError(
            f"{source.name} has tables on several sheets: {listed(tables)}. Name one, as in "
            f"{shown(f'{source.name}/{tables[0]}', 999)}, or for recordings all, as {source.name + '/*'!r}."
        )
    return tables[0]


def _sheets_with_tables(workbook: "CalamineWorkbook") -> list[str]:
    """Visible sheets with rows of values. If some have times, the others are notes or summaries."""
    from python_calamine import SheetTypeEnum, SheetVisibleEnum

    tables, timed = [], []
    for about in workbook.sheets_metadata:
        if about.typ != SheetTypeEnum.WorkSheet or about.visible != SheetVisibleEnum.Visible:
            continue
        rows = list(itertools.islice(_rows(workbook.get_sheet_by_name(about.name)), GLANCED_ROWS))
        if any(any(map(is_value, row)) for row in rows):
            tables.append(about.name)
            if any(map(_tells_time, zip(*rows, strict=True))):
                timed.append(about.name)
    return timed or tables


def _tells_time(column: tuple[str, ...]) -> bool:
    kinds = [cell_kind(cell) for cell in column]
    headed = any(
        _TIME_HEADING.search(cell) and is_value(below)
        for cell, below in itertools.pairwise(filter(None, column))
    )
    return headed or kinds.count(Kind.STAMP) + kinds.count(Kind.CLOCK) > 2


def _rows(sheet: "CalamineSheet") -> Iterator[list[str]]:
    """From the sheet's first row and its first column in use. A merged cell counts for all its rows."""
    if sheet.start is None:
        return
    left = sheet.start[1]
    merged: dict[int, list[tuple[int, int]]] = {}
    for (top, column), (bottom, _) in sheet.merged_cell_ranges or []:
        if 0 <= column - left < sheet.width:
            merged.setdefault(top, []).append((column - left, bottom))
    running: dict[int, tuple[int, str]] = {}
    for number, values in enumerate(sheet.iter_rows()):
        row = list(map(_spelled, values))
        for column, bottom in merged.get(number, ()):
            running[column] = bottom, row[column]
        for column, (bottom, text) in running.items():
            if number <= bottom:
                row[column] = text
        yield row


def _spelled(value: Any) -> str:
    """In full, whatever the cell's format hides."""
    if isinstance(value, float):
        return f"{value:.0f}" if value.is_integer() else repr(value)
    if isinstance(value, str):
        if long := _LONG_DURATION.fullmatch(value):
            return ":".join(long.groups())
        return value.replace("\r", " ").replace("\n", " ")
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(abs(value).total_seconds(), 60)
        return f"{'-' * (value.days < 0)}{minutes // 60:02.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    return str(value)

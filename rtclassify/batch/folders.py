"""Turns recordings into a table each, and on a rerun skips those that are finished.

Each finished recording has a receipt in FOLDER/.rtclassify, written after its tables.
"""

import contextlib
import hashlib
import itertools
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Any, Literal, NamedTuple

import msgspec

from rtclassify.atomic import atomic_output
from rtclassify.batch.tables import Tabulate, table_writers, write_pieces
from rtclassify.batch.workers import Workers
from rtclassify.errors import InputError
from rtclassify.recordings.files.discovery import bare_name
from rtclassify.recordings.sources import Recording

RECEIPTS = ".rtclassify"
MAX_NAME_BYTES = 200


class Receipt(msgspec.Struct, frozen=True):
    version: Literal[1]
    input: str
    name: str
    """Of the tables, within their folders and without their ending."""
    made_from: str
    """A digest of the input's size and time, and of everything else that shapes the tables."""
    tables: str = ""
    """A digest of their sizes and times."""


@dataclass(frozen=True)
class Order(Recording):
    """A recording, with what is to be written for it."""

    tables: list[Path]
    receipt_path: Path
    receipt: Receipt


class Written(NamedTuple):
    rows: int
    files: int
    skipped: int


def digest(*content: Any) -> str:
    return hashlib.sha256(ascii(content).encode()).hexdigest()[:32]


def stamp(paths: Sequence[Path]) -> str:
    """Changes when a file does, or one in a folder, as far as sizes and times of modification tell."""
    try:
        files = [file for path in paths for file in (sorted(path.rglob("*")) if path.is_dir() else [path])]
        return digest([(found.st_size, found.st_mtime_ns) for found in map(Path.stat, files)])
    except OSError:
        return "missing"


def read_receipts(folder: Path) -> dict[Path, Receipt]:
    receipts = {}
    for path in folder.glob("[!.]*.json"):
        with contextlib.suppress(OSError, msgspec.DecodeError, UnicodeError):  # its file is just done again
            receipt = msgspec.json.decode(path.read_bytes(), type=Receipt)
            if receipt.name == safe_name(receipt.name):
                receipts[path] = receipt
    return receipts


def safe_name(tag: str) -> str:
    """A relative path that stays inside its folder, whatever an archive calls its members."""
    parts = [re.sub(r'^\.|[\\:*?"<>|\x00-\x1f]', "_", part) or "_" for part in tag.split("/")]
    return "/".join(part.encode()[:MAX_NAME_BYTES].decode(errors="ignore") for part in parts)


def place_orders(
    recordings: Sequence[Recording], folders: Sequence[Path], ending: str, settings: Any
) -> list[Order]:
    """For the recordings that are not finished. A table never takes the name of another input's."""
    receipts = read_receipts(folders[0] / RECEIPTS)
    taken = {each.name.casefold() for each in receipts.values() if Path(each.input).exists()}
    shared, orders = digest(version("rtclassify"), settings, ending), []
    shared_tags = Counter(each.tag for each in recordings)
    for recording in recordings:
        source = recording.path.resolve()
        path = folders[0] / RECEIPTS / f"{digest(str(source), recording.source.member)}.json"
        earlier, wanted = receipts.get(path), safe_name(recording.tag)
        if shared_tags[recording.tag] > 1:
            wanted = safe_name(f"{recording.tag}/{bare_name(Path(recording.name).name)}")
        choices = itertools.chain([wanted], (safe_name(f"{wanted[:45]}-{k}") for k in itertools.count(2)))
        name = earlier.name if earlier else next(each for each in choices if each.casefold() not in taken)
        taken.add(name.casefold())
        tables = [folder / f"{name}.{ending}" for folder in folders]
        made_from = digest(shared, recording.tag, recording.options, stamp(recording.paths))
        if not earlier or (earlier.made_from, earlier.tables) != (made_from, stamp(tables)):
            shown = str(source).encode(errors="replace").decode()
            receipt = Receipt(1, shown, name, made_from)
            orders.append(Order(**vars(recording), tables=tables, receipt_path=path, receipt=receipt))
    return orders


@dataclass(frozen=True)
class Filler:
    tabulate: Tabulate
    side_files: Sequence[Path]

    def __call__(self, order: Order) -> int:
        tables, receipt_path, receipt = order.tables, order.receipt_path, order.receipt
        for table in tables:
            table.parent.mkdir(parents=True, exist_ok=True)
        with table_writers(tables, self.side_files) as writers:
            rows = write_pieces(self.tabulate(order), writers)
        with atomic_output(receipt_path) as temporary:
            temporary.write_bytes(msgspec.json.encode(msgspec.structs.replace(receipt, tables=stamp(tables))))
        return rows


def check_apart(
    folders: Sequence[Path], given: Sequence[str | Path], recordings: Sequence[Recording]
) -> None:
    for folder in folders:
        searched = any(folder.is_relative_to(Path(each).expanduser().resolve()) for each in given)
        if searched or any(each.path.resolve().is_relative_to(folder) for each in recordings):
            raise InputError(
                f"The output folder {folder} {'is among' if searched else 'holds'} the inputs, so its tables "
                "could be taken for recordings. Choose a folder elsewhere."
            )


def write_folders(
    tabulate: Tabulate,
    recordings: Sequence[Recording],
    folders: Sequence[Path],
    side_files: Sequence[Path],
    workers: Workers,
    *,
    ending: str,
    settings: Any,
) -> Written:
    """`settings` is whatever else shapes the tables, as plain values. Paths are absolute."""
    for folder in (*folders, folders[0] / RECEIPTS):
        folder.mkdir(parents=True, exist_ok=True)
    orders = place_orders(recordings, folders, ending, settings)
    skipped = len(recordings) - len(orders)
    try:
        rows = workers.each_file(Filler(tabulate, side_files), orders, "Working", finished=skipped)
    finally:
        remove_leftovers([path for order in orders for path in (*order.tables, order.receipt_path)])
    return Written(sum(rows), len(rows), skipped)


def remove_leftovers(tables: Sequence[Path]) -> None:
    """What `atomic_output` had begun for these tables in a process that was killed."""
    begun = {(table.parent, f".{table.stem[:40]}") for table in tables}
    for folder in {table.parent for table in tables}:
        for path in folder.glob(".*.????????.part.*"):
            if (folder, path.name.rsplit(".", 3)[0]) in begun:
                path.unlink(missing_ok=True)

"""A file's bytes and lines, unpacked and within limits."""

import atexit
import bz2
import codecs
import functools
import gzip
import itertools
import lzma
import shutil
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

from rtclassify.errors import InputError
from rtclassify.recordings.files.text import CODE_PAGE_WARNING, decode_narrow, wide_encoding
from rtclassify.recordings.notes import Notes

MAX_LINE_BYTES = 1 << 20  # also the size of one read, so only a line that spans reads can be longer
MAX_ARCHIVE_MEMBERS = 10_000
# Recordings pack about 5 to 20 times. A stretch from a still logger with no stamps can reach 400.
MAX_EXPANSION = 200
MAX_EXPANSION_SO_FAR = 500
FREE_EXPANSION_BYTES = 64 << 20

ZIP_MAGIC = b"PK\x03\x04"
UNPACKERS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ\x00": lzma.open,
}
DAMAGE = (EOFError, OSError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)


@dataclass(frozen=True)
class SourceFile:
    """A file, or one member of a zip archive."""

    path: Path
    name: str
    """What messages call it."""
    member: str | None = None
    sheet: str | None = None
    """Of a workbook, if the user chose one."""

    def pieces(self, size: int = MAX_LINE_BYTES) -> Iterator[bytes]:
        """The unpacked content. Every piece but the last has `size` bytes."""
        with ExitStack() as stack:
            try:
                raw = stack.enter_context(self.path.open("rb"))
            except OSError as error:
                raise InputError(f"{self.name}: {error.strerror}.") from error
            packed, unpacked = self.path.stat().st_size, 0
            try:
                stream = stack.enter_context(self._unpack(raw))
                while piece := stream.read(size):
                    unpacked += len(piece)
                    if stream is not raw:
                        most = min(MAX_EXPANSION * packed, MAX_EXPANSION_SO_FAR * raw.tell())
                        check_expansion(self.name, unpacked, most)
                    yield piece
            except DAMAGE as error:
                raise InputError(f"{self.name} is damaged or cut short ({error}). Copy it again.") from error

    def head(self, size: int = 4096) -> bytes:
        with closing(self.pieces(size)) as pieces:  # type: ignore[type-var]
            return next(pieces, b"")

    def unpacked(self) -> Path:
        """A file with the unpacked content, for formats that cannot be read as a stream."""
        with self.path.open("rb") as raw:
            if self.member is None and not raw.read(6).startswith(tuple(UNPACKERS)):
                return self.path
        status = self.path.stat()
        return _unpacked_copy(self, (status.st_mtime_ns, status.st_size))

    def _unpack(self, raw: IO[bytes]) -> Any:
        if self.member is not None:
            try:
                return zipfile.ZipFile(raw).open(self.member)
            except RuntimeError as error:  # a password, or a method that Python lacks
                raise InputError(f"{self.name} cannot be unpacked here ({error}). Unzip it first.") from error
        magic = raw.read(6)
        raw.seek(0)
        return next((unpack(raw) for start, unpack in UNPACKERS.items() if magic.startswith(start)), raw)


@functools.cache
def _unpacked_copy(source: SourceFile, version: tuple[int, int]) -> Path:
    path = temporary_file()
    with path.open("wb") as copy:
        copy.writelines(source.pieces())
    return path


def check_expansion(name: str, unpacked: int, most: int, remedy: str = "unpack it first") -> None:
    if unpacked > max(most, FREE_EXPANSION_BYTES):
        raise InputError(
            f"{name} unpacks to more than {MAX_EXPANSION} times its size, which is past the limit. "
            f"If it really is a recording, {remedy}."
        )


def zip_members(path: Path) -> list[str] | None:
    """The files in a zip archive; None if it is no zip archive, or a workbook."""
    with path.open("rb") as file:
        if file.read(4) != ZIP_MAGIC:
            return None
    names = checked_members(path, str(path))
    return None if is_workbook_archive(names) else names


def checked_members(path: Path, name: str) -> list[str]:
    try:
        with zipfile.ZipFile(path) as archive:
            members = [member for member in archive.infolist() if not member.is_dir()]
    except DAMAGE as error:
        raise InputError(f"{name} is damaged or cut short ({error}). Copy it again.") from error
    if len(members) > MAX_ARCHIVE_MEMBERS:
        raise InputError(f"{name} holds more than {MAX_ARCHIVE_MEMBERS:,} files. Unzip it first.")
    unpacked = sum(member.file_size for member in members)
    names = sorted({member.filename for member in members})
    remedy = "save the sheet as CSV" if is_workbook_archive(names) else "unpack it first"
    check_expansion(name, unpacked, MAX_EXPANSION * path.stat().st_size, remedy)
    return names


def is_workbook_archive(members: list[str]) -> bool:
    return "[Content_Types].xml" in members or "META-INF/manifest.xml" in members


def temporary_file() -> Path:
    """An empty file that lasts as long as the process."""
    with tempfile.NamedTemporaryFile(prefix="rtclassify-", delete=False) as file:
        atexit.register(Path(file.name).unlink, missing_ok=True)
    return Path(file.name)


def spool(stream: IO[bytes]) -> Path:
    """Copy a pipe to a file, since readers may need a second pass."""
    path = temporary_file()
    with path.open("wb") as copy:
        shutil.copyfileobj(stream, copy)
    return path


def line_chunks(source: SourceFile, notes: Notes) -> Iterator[bytes]:
    """Whole lines of valid UTF-8, each ending in "\\n", about a megabyte at a time."""
    rest = b""
    for piece in _unix_pieces(source):
        end = piece.rfind(b"\n") + 1
        if len(rest) + (piece.find(b"\n") if end else len(piece)) > MAX_LINE_BYTES:
            raise InputError(
                f"{source.name} has a line longer than the limit of {MAX_LINE_BYTES >> 20} MB. "
                "Is it a table? Export it as CSV, one sample a row."
            )
        if end:
            end = _outside_quotes(rest, piece, end)
            yield _valid_utf8(b"".join([rest, memoryview(piece)[:end]]), notes)
            rest = piece[end:]
        else:
            rest += piece
    if rest:
        yield _valid_utf8(rest.removesuffix(b"\n") + b"\n", notes)


def _outside_quotes(rest: bytes, piece: bytes, end: int) -> int:
    """Move a cut back to before a quoted value that has a line break in it."""
    quote = piece.rfind(b'"', max(0, end - 4096), end)
    if quote >= 0 and (rest.count(b'"') + piece.count(b'"', 0, end)) % 2:
        return piece.rfind(b"\n", 0, quote) + 1 or end
    return end


def _unix_pieces(source: SourceFile) -> Iterator[bytes]:
    pieces = source.pieces()
    first = next(pieces, b"")
    pieces = itertools.chain([first.removeprefix(codecs.BOM_UTF8)], pieces)
    if encoding := wide_encoding(first):
        pieces = (text.encode() for text in codecs.iterdecode(pieces, encoding, errors="replace"))
    after_return = False
    for piece in pieces:
        if after_return:
            piece = piece.removeprefix(b"\n")
        after_return = piece.endswith(b"\r")
        if b"\r" in piece:
            piece = piece.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        if b"\0" in piece:  # a card that lost power, or a fixed-width export
            piece = piece.replace(b"\0", b"")
        yield piece


def _valid_utf8(chunk: bytes, notes: Notes) -> bytes:
    if chunk.isascii():
        return chunk
    text, doubtful = decode_narrow(chunk)
    if doubtful:
        notes.warn("encoding", CODE_PAGE_WARNING)
    return text.replace("\ufeff", "").encode()

"""Text as people save it: any byte-order mark, code page or line end."""

import codecs
import logging
import re
import tomllib
import unicodedata
from pathlib import Path
from typing import Any

from rtclassify.errors import InputError

log = logging.getLogger(__name__)

MAX_TEXT_BYTES = 64 << 20  # for files read whole: models, recipes and configs

CODE_PAGE_WARNING = (
    "the text is not UTF-8 and was read as Western European (Windows-1252). "
    "If names look wrong, save the file with the encoding UTF-8."
)


def _western(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", errors="replace"), error.end


codecs.register_error("rtclassify.western", _western)


def wide_encoding(head: bytes) -> str | None:
    """UTF-16 or UTF-32, if the first bytes show it."""
    if head.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if re.match(rb"(?:[\t-~]\x00){4}", head):
        return "utf-16-le"
    if re.match(rb"(?:\x00[\t-~]){4}", head):
        return "utf-16-be"
    return None


def decode_narrow(data: bytes) -> tuple[str, bool]:
    """Decode UTF-8, taking stray bytes as Windows-1252. Also says whether that is in doubt.

    Western text has lone accented letters, whereas other code pages give runs of high bytes.
    """
    try:
        return data.decode(), False
    except UnicodeDecodeError:
        runs = re.findall(rb"[\x80-\xff]{2,}", data)
        doubtful = any(run.decode(errors="ignore").encode() != run for run in set(runs))
        return data.decode(errors="rtclassify.western"), doubtful


def read_text(path: str | Path) -> str:
    """A whole file, with composed accents and "\\n" line ends."""
    try:
        with Path(path).open("rb") as file:
            data = file.read(MAX_TEXT_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}.") from error
    if len(data) > MAX_TEXT_BYTES:
        raise InputError(f"{path} is larger than {MAX_TEXT_BYTES >> 20} MB. Is it the right file?")
    if encoding := wide_encoding(data):
        text = data.decode(encoding, errors="replace")
    else:
        text, doubtful = decode_narrow(data)
        if doubtful:
            log.warning("%s: %s", path, CODE_PAGE_WARNING)
    return unicodedata.normalize("NFC", re.sub(r"\r\n?", "\n", text.lstrip("\ufeff")))


def read_toml(path: str | Path) -> dict[str, Any]:
    text = read_text(path)
    try:
        try:
            return tomllib.loads(text)
        except tomllib.TOMLDecodeError:
            # Text pasted from a web page or a word processor. Valid files are never touched.
            text = re.sub(r"(?m)^```\w*[ \t]*$", "", text).replace("\N{NO-BREAK SPACE}", " ")
            text = re.sub(r'(?m)^([^"\n]*)\u201c([^"\n]*)\u201d', _straight_quotes, text)
            return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(_explain_toml(path, text, str(error))) from error
    except (RecursionError, ValueError) as error:
        raise InputError(f"{path} is not usable TOML: a value is too long or nested too deeply.") from error


def _straight_quotes(match: re.Match[str]) -> str:
    return re.sub("[\u201c\u201d]", '"', match[0])


def _explain_toml(path: str | Path, text: str, problem: str) -> str:
    lines = text.rstrip("\n").split("\n")
    place = re.search(r"\(at line (\d+)", problem)
    number = min(int(place[1]), len(lines)) if place else len(lines)
    line = lines[number - 1].strip()
    if "\\" in line:
        advice = "Put text that holds backslashes in 'single quotes'."
    else:
        advice = 'Settings look like name = "text", number = 1.5 or switch = true.'
    # The value may be a password, so only its key is shown.
    key = line.partition("=")[0].strip()[:60]
    return f"{path}, line {number} ({key}): {problem.partition(' (at ')[0]}. {advice}"

"""Records in a model how it was made, so that the fit can be repeated."""

import hashlib
from collections.abc import Iterable
from importlib.metadata import version
from pathlib import Path

from msgspec.structs import replace

from rtclassify.model.model import InputFile, Model, Provenance

MOST_INPUTS = 1000


def printable(text: str) -> str:
    """A file's name need not be valid Unicode, which JSON must be."""
    return text.encode(errors="backslashreplace").decode()


def input_file(name: str) -> InputFile:
    """A pipe, or a member of an archive, has only its name."""
    try:
        if Path(name).is_file():
            with Path(name).open("rb") as file:
                return InputFile(name=printable(name), sha256=hashlib.file_digest(file, "sha256").hexdigest())
    except OSError:
        pass
    return InputFile(name=printable(name))


def with_provenance(
    model: Model, command: str, seed: int, recordings: Iterable[str], others: Iterable[str | Path | None]
) -> Model:
    """`others` are what else was read. A built-in recipe among them is passed over."""
    names = [str(each) for each in others if each and Path(each).is_file()]
    names = list(dict.fromkeys([*names, *recordings]))
    record = Provenance(
        version=version("rtclassify"),
        command=printable(command),
        seed=seed,
        inputs=tuple(map(input_file, names[:MOST_INPUTS])),
        more_inputs=len(names[MOST_INPUTS:]),
    )
    return replace(model, fit=model.fit and replace(model.fit, provenance=record))

"""Model files: versioned JSON."""

import json
import re
from pathlib import Path
from typing import Any

import msgspec

from rtclassify.atomic import atomic_output
from rtclassify.errors import InputError
from rtclassify.model.model import VERSION, Model
from rtclassify.schema import canonical, explain

MAX_BYTES = 64 << 20
NUMBER_LIST = re.compile(r"\[\n[-+.,\deE\s]+\]")
FIRST_FIELDS = ("version", "name", "description", "states", "rate", "hop_s", "lag_s")


def load(path: str | Path) -> Model:
    """Read and check a model file."""
    try:
        with Path(path).open("rb") as file:
            return loads(file.read(MAX_BYTES + 1))
    except OSError as error:
        raise InputError(
            f"Cannot read the model {path}: {error.strerror}. `rtclassify fit` makes one."
        ) from error
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def loads(data: bytes) -> Model:
    if len(data) > MAX_BYTES:
        raise InputError(f"This is over {MAX_BYTES >> 20} MB, the limit for a model file.")
    try:
        content = json.loads(data)  # unlike msgspec's, this takes UTF-16 and byte-order marks
    except (ValueError, RecursionError) as error:
        if b"{" in data[:8]:
            raise InputError(f"This is not a model file, as its JSON is broken: {error}") from None
        raise InputError(
            "This is not a model file, which is JSON as `rtclassify fit` writes it. The model comes first, "
            "before any recordings."
        ) from None
    if not isinstance(content, dict) or "version" not in content:
        raise InputError(f'This JSON is not a model file, which starts {{"version": {VERSION}, ...')
    if isinstance(content["version"], int) and content["version"] > VERSION:
        raise InputError(
            f"This model has version {content['version']}, newer than {VERSION}. Upgrade rtclassify."
        )
    return from_builtins(content)


def from_builtins(content: Any) -> Model:
    try:
        model = msgspec.convert(content, Model)
        model.digest  # noqa: B018 (text that is not valid Unicode fails here)
    except (msgspec.ValidationError, UnicodeError, RecursionError) as error:
        raise InputError(explain(error, Model)) from None
    model.check_features()
    return model


def dumps(model: Model) -> bytes:
    """Indented, with each list of numbers on one line."""
    content = canonical(model)
    ordered = {name: content[name] for name in FIRST_FIELDS if name in content} | content
    text = msgspec.json.format(msgspec.json.encode(ordered), indent=2).decode()
    return (NUMBER_LIST.sub(lambda found: "".join(found[0].split()).replace(",", ", "), text) + "\n").encode()


def save(model: Model, path: str | Path) -> None:
    """Write a model file, whole or not at all."""
    with atomic_output(path) as temporary:
        temporary.write_bytes(dumps(model))


def json_schema() -> dict[str, Any]:
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", **msgspec.json.schema(Model)}

"""What the page remembers beside the labels: keys, deployments, and how a video lines up."""

import math
from pathlib import Path
from typing import Any

import msgspec

from rtclassify.atomic import atomic_output
from rtclassify.errors import InputError


class Deployment(msgspec.Struct, frozen=True):
    start: float | None = None
    end: float | None = None

    @property
    def bounds(self) -> tuple[float, float]:
        return -math.inf if self.start is None else self.start, math.inf if self.end is None else self.end


class Alignment(msgspec.Struct, frozen=True):
    tag: str
    start: float
    """The time of the video's first frame on the tag's clock."""


class Remembered(msgspec.Struct, frozen=True):
    behaviours: tuple[str, ...] = ()
    """In the order of their keys and colours."""
    deployments: dict[str, Deployment] = {}
    videos: dict[str, Alignment] = {}
    """By file name."""
    shifts: dict[str, float] = {}
    """How far each tag's imported labels have been moved."""


class Memory:
    def __init__(self, path: Path) -> None:
        self._path = path
        try:
            self.now = msgspec.json.decode(path.read_bytes() if path.exists() else b"{}", type=Remembered)
        except msgspec.DecodeError as error:
            raise InputError(f"{path} is damaged ({error}). Mend or delete it: it holds no labels.") from None

    def change(self, **fields: Any) -> None:
        if (changed := msgspec.structs.replace(self.now, **fields)) != self.now:
            with atomic_output(self._path) as temporary:
                temporary.write_bytes(msgspec.json.format(msgspec.json.encode(changed)) + b"\n")
            self.now = changed

    def bounds(self, tag: str) -> tuple[float, float]:
        return self.now.deployments.get(tag, Deployment()).bounds

"""Dataclasses that kernels read and write by field name.

A field's annotation says where it lives:

    gain: Vector              a constant, shared by every tag that uses the model
    filtered: State[Vector]   a tag's own; the value given is the initial one, and snapshots hold it
    buffer: Scratch[Vector]   working space, shared by a thread's tags; nothing survives a call
    samples: Lent[Matrix]     the caller's array, for the length of one call

Two fields given the same array, or views of it, share that memory.
"""

import enum
import functools
import typing
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Annotated, Any, NamedTuple, TypeVar, dataclass_transform

import numpy as np
from numpy.typing import NDArray


class Region(enum.Enum):
    CONSTANT = enum.auto()
    STATE = enum.auto()
    SCRATCH = enum.auto()
    LENT = enum.auto()


class ArrayOf(NamedTuple):
    element: type
    ndim: int


Vector = Annotated[NDArray[np.float64], ArrayOf(float, 1)]
Matrix = Annotated[NDArray[np.float64], ArrayOf(float, 2)]
Cube = Annotated[NDArray[np.float64], ArrayOf(float, 3)]
IntVector = Annotated[NDArray[np.int64], ArrayOf(int, 1)]
IntMatrix = Annotated[NDArray[np.int64], ArrayOf(int, 2)]

T = TypeVar("T")
State = Annotated[T, Region.STATE]
Scratch = Annotated[T, Region.SCRATCH]
Lent = Annotated[T, Region.LENT]


@dataclass_transform(eq_default=False, kw_only_default=True)
class Struct:
    def __init_subclass__(cls) -> None:
        dataclass(eq=False, kw_only=True, repr=False)(cls)


@dataclass(frozen=True, eq=False)
class Stages:
    """Kernels bound to their structs, called in order through function pointers.

    This is how a model picks its parts while each kernel is compiled once, alone, and only if used.
    """

    bound: tuple[tuple[Callable[..., None], Struct], ...] = ()

    def __add__(self, other: "Stages") -> "Stages":
        return Stages(self.bound + other.bound)

    def run(self, first: int = 0, second: int = 0) -> None:
        """Call each kernel with its struct and as many of the two numbers as it takes."""
        raise TypeError("Stages run inside kernels; from Python, link them into a Program.")


S = TypeVar("S", bound=Struct)


def stage(
    kernel: Callable[[S], None] | Callable[[S, int], None] | Callable[[S, int, int], None], struct: S
) -> Stages:
    return Stages(((kernel, struct),))


def in_order(parts: Iterable[Stages]) -> Stages:
    return sum(parts, Stages())


class Field(NamedTuple):
    word: int
    """Where the field starts in its struct's table of 64-bit words."""
    region: Region
    kind: Any
    """int, float, Stages or a Struct class; for an array, the type of its elements."""
    ndim: int


@functools.cache
def fields_of(struct: type) -> dict[str, Field]:
    fields, word = {}, 0
    for name, hint in typing.get_type_hints(struct, include_extras=True).items():
        kind, *notes = typing.get_args(hint) if typing.get_origin(hint) is Annotated else (hint,)
        region = next((note for note in notes if isinstance(note, Region)), Region.CONSTANT)
        kind, ndim = next((note for note in notes if isinstance(note, ArrayOf)), (kind, 0))
        fields[name] = Field(word, region, kind, ndim)
        word += 1 if region is Region.LENT else 1 + ndim
    return fields

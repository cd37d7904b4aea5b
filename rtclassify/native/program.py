"""Lays out a graph of structs in memory, so that its kernels can run."""

import struct as binary
import threading
from typing import Any, NamedTuple

import numba
import numpy as np
from numpy.typing import NDArray

from rtclassify.native.compiler import compiled_entry, compiled_stage
from rtclassify.native.lowering import opener
from rtclassify.native.structs import Field, Region, Stages, Struct, fields_of

ALIGNMENT = 4  # words: one vector of four lanes


def address_of(array: NDArray[Any]) -> int:
    return int(array.ctypes.data)


def aligned_zeros(words: int) -> NDArray[np.int64]:
    memory = np.zeros(words + ALIGNMENT, np.int64)
    skip = -(address_of(memory) // 8) % ALIGNMENT
    return memory[skip : skip + words]


def as_word(value: Any, kind: type) -> int:
    return int(value) if kind is int else binary.unpack("q", binary.pack("d", value))[0]


class Slot(NamedTuple):
    """One named array or number of a tag's state."""

    name: str
    offset: int
    shape: tuple[int, ...]
    dtype: str


class Linker:
    """Writes the table of each struct. Here the arrays given are used where they are, without a copy."""

    def __init__(self) -> None:
        self.tables: dict[int, int] = {}
        self.alive: list[Any] = []
        self.placed: dict[tuple[int, str], NDArray[Any]] = {}

    def number(self, owner: Struct, name: str) -> float:
        """What kernels have left in a field that is a single number."""
        return float(self.placed[id(owner), name])

    def table(self, item: Struct | Stages) -> int:
        """The address of an item's table, writing it and all that it refers to if need be."""
        if id(item) not in self.tables:
            if isinstance(item, Stages):
                words = [len(item.bound)]
                for kernel, struct in item.bound:
                    words += [compiled_stage(kernel).address, self.table(struct)]
            else:
                kind: type = type(item)
                words = [w for name, f in fields_of(kind).items() for w in self.words(item, name, f)]
            table = np.array(words, np.int64)
            self.alive += [item, table]
            self.tables[id(item)] = address_of(table)
        return self.tables[id(item)]

    def words(self, owner: Struct, name: str, field: Field) -> list[int]:
        value = getattr(owner, name)
        if field.kind not in (int, float):
            return [self.table(value)]
        if field.region is Region.LENT:
            return [self.place(np.zeros(1 + field.ndim, np.int64), Region.SCRATCH, owner, name)]
        if not field.ndim:
            if field.region is Region.CONSTANT:
                return [as_word(value, field.kind)]
            return [self.place(np.array(value, field.kind), field.region, owner, name)]
        if field.region is Region.CONSTANT:
            value = np.ascontiguousarray(value, field.kind)
        if value.ndim != field.ndim or value.dtype != field.kind or not value.flags.c_contiguous:
            raise TypeError(f"{type(owner).__name__}.{name} is not the array that its annotation says")
        self.alive.append(value)
        if field.region is Region.CONSTANT:
            return [address_of(value), *value.shape]
        return [self.place(value, field.region, owner, name), *value.shape]

    def place(self, array: NDArray[Any], region: Region, owner: Struct, name: str) -> int:
        """An array's offset in words from the start of its region, which here is address 0."""
        self.placed[id(owner), name] = array
        return address_of(array) // 8


class Program(Linker):
    """Tables that many tags share: each tag brings a copy of `initial_state()`, each thread its scratch."""

    def __init__(self) -> None:
        super().__init__()
        self.sizes = {Region.STATE: 0, Region.SCRATCH: 0}
        self.offsets: dict[int, tuple[Region, int]] = {}
        self.slots: list[Slot] = []
        self.initial: list[NDArray[Any]] = []
        self.owners: dict[type, list[Struct]] = {}
        self.named: dict[tuple[int, str], Slot] = {}

    def place(self, array: NDArray[Any], region: Region, owner: Struct, name: str) -> int:
        whole = array if array.base is None else array.base
        if id(whole) not in self.offsets:
            self.alive.append(whole)
            offset = self.sizes[region]
            if whole.size >= ALIGNMENT:
                offset += -offset % ALIGNMENT
            self.offsets[id(whole)] = region, offset
            self.sizes[region] = offset + whole.size
            if region is Region.STATE:
                self.add_slot(whole, offset, owner, name)
        first_region, offset = self.offsets[id(whole)]
        if first_region is not region:
            raise TypeError(f"{type(owner).__name__}.{name} shares memory with a field of another region")
        return offset + (address_of(array) - address_of(whole)) // 8

    def add_slot(self, array: NDArray[Any], offset: int, owner: Struct, name: str) -> None:
        siblings = self.owners.setdefault(type(owner), [])
        if owner not in siblings:
            siblings.append(owner)
        label = f"{type(owner).__name__}{siblings.index(owner) or ''}.{name}"
        slot = self.named[id(owner), name] = Slot(label, offset, array.shape, array.dtype.str)
        self.slots.append(slot)
        self.initial.append(array)

    def initial_state(self) -> NDArray[np.int64]:
        state = aligned_zeros(self.sizes[Region.STATE])
        for slot, array in zip(self.slots, self.initial, strict=True):
            view(state, slot)[...] = array
        return state

    def field(self, state: NDArray[np.int64], owner: Struct, name: str) -> NDArray[Any]:
        """A writable view of one State field within a tag's state."""
        return view(state, self.named[id(owner), name])


def view(state: NDArray[np.int64], slot: Slot) -> NDArray[Any]:
    return np.ndarray(slot.shape, slot.dtype, state, slot.offset * 8)


class ThreadScratch(threading.local):
    """Working space, as large as the largest program that this thread has run."""

    words = 0
    address = 0

    def grow(self, words: int) -> None:
        self.memory = aligned_zeros(words)
        self.words, self.address = words, address_of(self.memory)


thread_scratch = ThreadScratch()
open_stages = opener(Stages)


def enter_stages(table: int, first: int, second: int) -> None:
    open_stages(table, 0, 0).run(first, second)


class InPlace:
    """Stages that work directly on the arrays they were given, for offline use."""

    def __init__(self, stages: Stages) -> None:
        self.linker = Linker()
        self.table = self.linker.table(stages)

    def __call__(self, first: int = 0, second: int = 0) -> None:
        compiled_entry(enter_stages, numba.int64, numba.int64, numba.int64)(self.table, first, second)

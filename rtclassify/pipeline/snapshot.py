"""A tag's state as bytes.

The format is MAGIC, a CRC-32 of the rest, then a msgpack array: the version, the settings, the layout and the
state. The layout names each array in the state, so that a later release can find them again.
"""

import functools
import zlib
from typing import Any

import msgpack
import numpy as np
from numpy.typing import NDArray

from rtclassify.errors import InputError
from rtclassify.native.program import Program, Slot, view

MAGIC = b"RTCS"
VERSION = 1
ADDED_SINCE = ("Leap.start", "Leap.end")  # absent from the first release's snapshots


@functools.lru_cache(maxsize=32)
def packed_layout(program: Program) -> bytes:
    return zlib.compress(msgpack.packb(program.slots))


def pack_snapshot(settings: dict[str, Any], program: Program, state: NDArray[np.int64]) -> bytes:
    body: bytes = msgpack.packb([VERSION, settings, packed_layout(program), state.tobytes()])
    return MAGIC + zlib.crc32(body).to_bytes(4, "little") + body


def unpack_snapshot(snapshot: bytes) -> tuple[dict[str, Any], bytes, bytes]:
    """The settings, the layout and the state."""
    if not isinstance(snapshot, bytes | bytearray | memoryview) or snapshot[:4] != MAGIC:
        raise InputError("This is not a snapshot. Pass the bytes that Classifier.snapshot() returned.")
    if zlib.crc32(snapshot[8:]).to_bytes(4, "little") != snapshot[4:8]:
        raise InputError("The snapshot is damaged or cut short. Start a new Classifier instead.")
    version, *parts = msgpack.unpackb(snapshot[8:])
    if version > VERSION:
        raise InputError(f"The snapshot has version {version}, newer than {VERSION}. Upgrade rtclassify.")
    settings, layout, state = parts
    return settings, layout, state


def restore_state(program: Program, state: NDArray[np.int64], layout: bytes, saved: bytes) -> None:
    words = np.frombuffer(saved, np.int64)
    if layout == packed_layout(program):
        state[:] = words
        return
    slots = {
        slot.name: slot for slot in map(Slot._make, msgpack.unpackb(zlib.decompress(layout), use_list=False))
    }
    for slot in program.slots:
        if slot.name in ADDED_SINCE and slot.name not in slots:
            continue
        if slot.name not in slots or slots[slot.name].shape != slot.shape:
            raise InputError(
                f"The snapshot does not fit this classifier ({slot.name}). Start a new one instead."
            )
        view(state, slot)[...] = view(words, slots[slot.name])

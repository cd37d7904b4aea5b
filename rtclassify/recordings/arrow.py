"""Arrays to and from Arrow, through their buffers.

Arrow's own conversions (`pa.array`, `pa.scalar`, `to_numpy`, and Python values as operands) import pandas
wherever it is installed, which costs half a second and 40 MB.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from rtclassify.blocks import Floats, Ints

Mask = NDArray[np.bool_]


def to_numpy(array: pa.Array, dtype: Any) -> NDArray[Any]:
    """A read-only view of fixed-width values. Null slots hold anything."""
    if not len(array):
        return np.empty(0, dtype)
    return np.frombuffer(array.buffers()[1], dtype, len(array) + array.offset)[array.offset :]


def to_mask(array: pa.Array) -> Mask:
    """Booleans, which must have no nulls."""
    return to_numpy(array.cast(pa.uint8()), np.bool_)


def to_floats(array: pa.Array) -> Floats:
    """Numbers, with NaN for null."""
    values = to_numpy(array.cast(pa.float64(), safe=False), np.float64)
    return np.where(to_mask(array.is_null()), np.nan, values) if array.null_count else values


def from_numpy(values: NDArray[Any], valid: Mask | None = None) -> pa.Array:
    validity = None if valid is None else pa.py_buffer(np.packbits(valid, bitorder="little"))
    data = np.packbits(values, bitorder="little") if values.dtype == bool else np.ascontiguousarray(values)
    kind = pa.from_numpy_dtype(values.dtype)
    return pa.Array.from_buffers(kind, len(values), [validity, pa.py_buffer(data.view(np.uint8))])


def from_strings(strings: Sequence[str]) -> pa.Array:
    encoded = [string.encode(errors="replace") for string in strings]
    offsets = np.cumsum([0, *map(len, encoded)], dtype=np.int32)
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(b"".join(encoded))]
    return pa.Array.from_buffers(pa.string(), len(encoded), buffers)


def string_scalar(string: str) -> pa.Scalar:
    return from_strings([string])[0]


def matches(strings: pa.Array, pattern: str) -> Mask:
    return to_mask(pc.match_substring_regex(strings, pattern))


def nulled(array: pa.Array, valid: Mask) -> pa.Array:
    """The array with null wherever it is not `valid`."""
    return array.take(from_numpy(np.arange(len(array)), valid))


def _is_constant(strings: pa.Array) -> bool:
    """As tags and dates mostly are. Comparing the bytes is far quicker than hashing each string."""
    if len(strings) < 2 or strings.null_count or strings.type != pa.string() or strings[0] != strings[-1]:
        return False
    _, offsets, data = strings.buffers()
    edges = np.frombuffer(offsets, np.int32)[strings.offset : strings.offset + len(strings) + 1]
    first, second, last = int(edges[0]), int(edges[1]), int(edges[-1])
    width = second - first
    return bool(
        np.all(np.diff(edges) == width) and (not width or data[second:last] == data[first : last - width])
    )


def factorise(strings: pa.Array) -> tuple[list[str], Ints]:
    """The distinct strings in order of appearance, and each row's index among them."""
    if _is_constant(strings):
        return [strings[0].as_py()], np.zeros(len(strings), np.int64)
    encoded = strings.dictionary_encode()
    return encoded.dictionary.to_pylist(), to_numpy(encoded.indices, np.int32).astype(np.int64)


def map_distinct(strings: pa.Array, function: Callable[[str], Any], dtype: Any) -> NDArray[Any]:
    """Apply a Python function to a column with few distinct values, once for each."""
    distinct, index = factorise(strings)
    return np.array([function(string) for string in distinct], dtype)[index]


def filled(column: pa.Array) -> pa.Array:
    """Any column as strings, with "" for null."""
    strings = column.cast(pa.string())
    return pc.coalesce(strings, string_scalar("")) if strings.null_count else strings

"""The typed parts that model and recipe files are made of."""

import difflib
import functools
import re
from collections.abc import Sequence
from typing import Annotated, Any

import msgspec
import numpy as np
from msgspec import Meta
from msgspec.structs import FieldInfo

from rtclassify.blocks import Floats
from rtclassify.errors import InputError

Name = Annotated[str, Meta(min_length=1, max_length=200)]
Number = Annotated[float, Meta(ge=-1e100, le=1e100)]
Positive = Annotated[float, Meta(ge=1e-100, le=1e100)]
Probability = Annotated[float, Meta(ge=0, le=1)]
Seconds = Annotated[float, Meta(ge=0, le=1e7)]
PositiveSeconds = Annotated[float, Meta(ge=1e-3, le=1e7)]

ROUNDING = 0.011  # how far published probabilities, at two decimals, may be from summing to 1


class Spec(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True, omit_defaults=True):
    pass


def check_sums_to_one(probabilities: Sequence[float], field: str) -> None:
    if abs(sum(probabilities) - 1) > ROUNDING:
        raise InputError(f"{field} sums to {sum(probabilities):.4g}; it must sum to 1")


def check_length(values: Sequence[Any], length: int, field: str, each: str) -> None:
    if len(values) != length:
        raise InputError(f"{field} has {len(values)} entries; it needs {length}, one for each {each}")


def check_square(rows: Sequence[Sequence[float]], size: int, field: str, each: str) -> None:
    check_length(rows, size, field, each)
    for index, row in enumerate(rows):
        check_length(row, size, f"{field}[{index}]", each)


def check_distinct(names: Sequence[str], field: str) -> None:
    if len(set(names)) < len(names):
        twice = next(name for index, name in enumerate(names) if name in names[:index])
        raise InputError(f"{field} names '{twice}' twice")


def normalised(probabilities: Any) -> Floats:
    values = np.array(probabilities, np.float64)
    values /= values.sum(axis=-1, keepdims=True)
    return values


def softmax(logits: Floats) -> Floats:
    return normalised(np.exp(logits - logits.max(axis=-1, keepdims=True)))


def as_tuples(array: Any) -> Any:
    """An array as a file's nested tuples of floats."""
    values = np.asarray(array, np.float64)
    return tuple(values.tolist()) if values.ndim == 1 else tuple(map(as_tuples, values))


def structs_in(info: Any) -> list[Any]:
    """The structs that a type may be, or may hold directly."""
    if isinstance(info, msgspec.inspect.StructType):
        return [info]
    inner = [
        *getattr(info, "types", ()),
        *(getattr(info, name) for name in ("type", "item_type") if hasattr(info, name)),
    ]
    return [struct for each in inner for struct in structs_in(each)]


def names_at(kind: type, place: str) -> list[str]:
    """The fields allowed at a path such as `emissions[0]`, or the values if it ends in `family` or `kind`."""
    structs = structs_in(msgspec.inspect.type_info(kind))
    for name in re.findall(r"[a-z_]\w*", place):
        if tags := [struct.tag for struct in structs if struct.tag_field == name]:
            return tags
        fields = [field for struct in structs for field in struct.fields if field.encode_name == name]
        structs = [struct for field in fields for struct in structs_in(field.type)]
    return [field.encode_name for struct in structs for field in struct.fields]


def explain(error: Exception, kind: type) -> str:
    """msgspec's complaint as `field: what is wrong`, with a guess at a misspelt name."""
    problem, _, place = str(error).partition(" - at `$")
    if unknown := re.search(r"unknown field `(.*)`|Invalid value '(.*)'", problem):
        similar = difflib.get_close_matches(unknown[1] or unknown[2] or "", names_at(kind, place), 1)
        problem += f". Did you mean `{similar[0]}`?" if similar else ""
    problem = problem.replace("Object contains unknown", "Unknown").replace(
        "Object missing required", "Missing"
    )
    return (
        (f"{place.strip('.`')}: " if place else "") + problem + ("" if problem.endswith((".", "?")) else ".")
    )


def canonical(value: Any) -> Any:
    """As plain data, without the fields that equal their defaults.

    msgspec leaves out only the very same objects, so it writes a copy of a model differently.
    """
    if isinstance(value, tuple) and value and isinstance(value[0], Spec):
        return list(map(canonical, value))
    if not isinstance(value, Spec):
        return value
    config = value.__struct_config__
    content: dict[Any, Any] = {config.tag_field: config.tag} if config.tag else {}
    for field, default in defaults_of(type(value)):
        if (own := getattr(value, field.name)) != default:
            content[field.encode_name] = canonical(own)
    return content


@functools.cache
def defaults_of(kind: Any) -> list[tuple[FieldInfo, Any]]:
    return [
        (field, field.default if field.default_factory is msgspec.NODEFAULT else field.default_factory())
        for field in msgspec.structs.fields(kind)
    ]

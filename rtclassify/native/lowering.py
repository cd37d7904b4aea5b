"""Teaches numba to pass a Struct as three pointers and to reach its fields by name.

The pointers are the struct's table (offsets, shapes and constants), the tag's state and the thread's scratch.
Nothing is reference-counted, so a field costs a load or two and a call costs what it does in C.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate, bound_function, signature
from numba.extending import (
    infer_getattr,
    intrinsic,
    lower_builtin,
    lower_getattr_generic,
    lower_setattr_generic,
    models,
    register_model,
)

from rtclassify.native.structs import Field, Region, Stages, fields_of

WORD = ir.IntType(64)
WORDS = WORD.as_pointer()
TABLE, STATE, SCRATCH = range(3)


class Handle(types.Type):
    def __init__(self, python_class: type) -> None:
        self.python_class = python_class
        super().__init__(f"{python_class.__module__}.{python_class.__qualname__}")


class StructHandle(Handle):
    pass


class StagesHandle(Handle):
    pass


@register_model(StructHandle)
@register_model(StagesHandle)
class HandleModel(models.StructModel):
    def __init__(self, manager: Any, handle: Handle) -> None:
        pointer = types.CPointer(types.int64)
        super().__init__(manager, handle, [("table", pointer), ("state", pointer), ("scratch", pointer)])


def numba_type(kind: type, ndim: int = 0) -> Any:
    if kind in (int, float):
        element = types.int64 if kind is int else types.float64
        return types.Array(element, ndim, "C") if ndim else element
    return StagesHandle(kind) if kind is Stages else StructHandle(kind)


@infer_getattr
class StructAttributes(AttributeTemplate):
    key = StructHandle

    def generic_resolve(self, handle: StructHandle, name: str) -> Any:
        field = fields_of(handle.python_class).get(name)
        return None if field is None else numba_type(field.kind, field.ndim)


def table_word(builder: Any, handle: Any, index: Any) -> Any:
    index = WORD(index) if isinstance(index, int) else index
    word = builder.load(builder.gep(builder.extract_value(handle, TABLE), [index]))
    # Tables never change, which lets LLVM lift these loads out of loops.
    word.set_metadata("invariant.load", builder.module.add_metadata([]))
    return word


def with_table(builder: Any, handle: Any, address: Any) -> Any:
    return builder.insert_value(handle, builder.inttoptr(address, WORDS), TABLE)


def locate(builder: Any, handle: Any, field: Field) -> Any:
    word = table_word(builder, handle, field.word)
    if field.region is Region.CONSTANT:
        return builder.inttoptr(word, WORDS)
    base = builder.extract_value(handle, STATE if field.region is Region.STATE else SCRATCH)
    return builder.gep(base, [word])


def make_array(context: Any, builder: Any, array_type: Any, data: Any, shape: list[Any]) -> Any:
    strides = [WORD(8)]
    for length in reversed(shape[1:]):
        strides.insert(0, builder.mul(strides[0], length))
    array = context.make_array(array_type)(context, builder)
    data = builder.bitcast(data, array.data.type)
    context.populate_array(array, data=data, shape=shape, strides=strides, itemsize=WORD(8), meminfo=None)
    return array._getvalue()


@lower_getattr_generic(StructHandle)
def get_field(context: Any, builder: Any, handle_type: StructHandle, handle: Any, name: str) -> Any:
    field = fields_of(handle_type.python_class)[name]
    field_type = numba_type(field.kind, field.ndim)
    if isinstance(field_type, Handle):
        return with_table(builder, handle, table_word(builder, handle, field.word))
    if not field.ndim and field.region is Region.CONSTANT:
        return builder.bitcast(table_word(builder, handle, field.word), context.get_value_type(field_type))
    place = locate(builder, handle, field)
    if not field.ndim:
        return builder.load(builder.bitcast(place, context.get_value_type(field_type).as_pointer()))
    if field.region is Region.LENT:
        address, *shape = (builder.load(builder.gep(place, [WORD(k)])) for k in range(1 + field.ndim))
        return make_array(context, builder, field_type, builder.inttoptr(address, WORDS), shape)
    shape = [table_word(builder, handle, field.word + 1 + axis) for axis in range(field.ndim)]
    return make_array(context, builder, field_type, place, shape)


@lower_setattr_generic(StructHandle)
def set_field(context: Any, builder: Any, call: Any, arguments: Any, name: str) -> None:
    (handle_type, value_type), (handle, value) = call.args, arguments
    field = fields_of(handle_type.python_class)[name]
    if field.region is Region.CONSTANT or (field.ndim and field.region is not Region.LENT):
        raise TypeError(f"A kernel cannot assign to {handle_type}.{name}")
    place = locate(builder, handle, field)
    if field.ndim:
        array = context.make_array(value_type)(context, builder, value)
        words = [builder.ptrtoint(array.data, WORD), *cgutils.unpack_tuple(builder, array.shape)]
    else:
        words = [builder.bitcast(context.cast(builder, value, value_type, numba_type(field.kind)), WORD)]
    for k, word in enumerate(words):
        builder.store(word, builder.gep(place, [WORD(k)]))


@infer_getattr
class StagesAttributes(AttributeTemplate):
    key = StagesHandle

    @bound_function("stages.run")
    def resolve_run(self, stages: StagesHandle, numbers: Any, keywords: Any) -> Any:
        return signature(types.void, *[types.int64] * len(numbers))


@lower_builtin("stages.run", StagesHandle, types.VarArg(types.int64))
def run_stages(context: Any, builder: Any, call: Any, arguments: Any) -> None:
    """The table of a Stages is a count, then a function and its struct's table for each."""
    handle, *numbers = (*arguments, WORD(0), WORD(0))[:3]
    # In every 64-bit C calling convention, a kernel that takes fewer numbers never sees the rest.
    function = ir.FunctionType(ir.VoidType(), [handle.type, WORD, WORD]).as_pointer()
    with cgutils.for_range(builder, table_word(builder, handle, 0)) as loop:
        pair = builder.add(builder.mul(loop.index, WORD(2)), WORD(1))
        struct = with_table(builder, handle, table_word(builder, handle, builder.add(pair, WORD(1))))
        builder.call(builder.inttoptr(table_word(builder, handle, pair), function), [struct, *numbers])


def opener(python_class: type) -> Any:
    """An intrinsic that turns the three addresses that Python passes into a handle."""

    @intrinsic
    def open_handle(typing_context: Any, table: Any, state: Any, scratch: Any) -> Any:
        def generate(context: Any, builder: Any, call: Any, addresses: Any) -> Any:
            return cgutils.make_anonymous_struct(builder, [builder.inttoptr(a, WORDS) for a in addresses])

        return numba_type(python_class)(types.int64, types.int64, types.int64), generate

    return open_handle


@intrinsic
def vector_at(typing_context: Any, address: Any, length: Any) -> Any:
    """The floats at an address that Python keeps alive."""
    vector = numba_type(float, 1)

    def generate(context: Any, builder: Any, call: Any, arguments: Any) -> Any:
        return make_array(context, builder, vector, builder.inttoptr(arguments[0], WORDS), [arguments[1]])

    return vector(types.int64, types.int64), generate

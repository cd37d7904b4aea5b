"""Four floats at once, for loops too short for the compiler to vectorise by itself.

These are LLVM's portable vectors: one AVX register on x86, two NEON registers on ARM. An index counts
elements from the start of a C-contiguous array of any shape, and is not checked.
"""

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import ConcreteTemplate, infer_global
from numba.extending import intrinsic, lower_builtin, models, register_model

LANES = 4
VECTOR = ir.VectorType(ir.DoubleType(), LANES)
LANE = ir.IntType(32)


def padded(length: int) -> int:
    return -(-length // LANES) * LANES


class LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__("Lanes")


lanes = LanesType()


@register_model(LanesType)
class LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes_type: LanesType) -> None:
        super().__init__(manager, lanes_type, VECTOR)


def element(context: Any, builder: Any, array_type: Any, array: Any, index: Any) -> Any:
    return builder.gep(context.make_array(array_type)(context, builder, array).data, [index])


def broadcast(builder: Any, value: Any) -> Any:
    first = builder.insert_element(VECTOR(None), value, LANE(0))
    return builder.shuffle_vector(first, first, ir.VectorType(LANE, LANES)(None))


@intrinsic
def load(typing_context: Any, array: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, call: Any, arguments: Any) -> Any:
        place = element(context, builder, array, *arguments)
        return builder.load(builder.bitcast(place, VECTOR.as_pointer()), align=8)

    return lanes(array, types.int64), generate


@intrinsic
def store(typing_context: Any, array: Any, index: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, call: Any, arguments: Any) -> None:
        place = element(context, builder, array, *arguments[:2])
        builder.store(arguments[2], builder.bitcast(place, VECTOR.as_pointer()), align=8)

    return types.void(array, types.int64, lanes), generate


@intrinsic
def splat(typing_context: Any, value: Any) -> Any:
    """The value in every lane."""
    return lanes(types.float64), lambda context, builder, call, arguments: broadcast(builder, arguments[0])


@intrinsic
def from_four(typing_context: Any, a: Any, b: Any, c: Any, d: Any) -> Any:
    def generate(context: Any, builder: Any, call: Any, arguments: Any) -> Any:
        vector = VECTOR(None)
        for lane, value in enumerate(arguments):
            vector = builder.insert_element(vector, value, LANE(lane))
        return vector

    return lanes(*[types.float64] * LANES), generate


@intrinsic
def load_splat(typing_context: Any, array: Any, index: Any) -> Any:
    """One element in every lane."""

    def generate(context: Any, builder: Any, call: Any, arguments: Any) -> Any:
        return broadcast(builder, builder.load(element(context, builder, array, *arguments)))

    return lanes(array, types.int64), generate


@intrinsic
def load_spaced(typing_context: Any, array: Any, index: Any, spacing: Any) -> Any:
    """Four elements, one by one. The compiler would use a gather instruction, which is slower."""

    def generate(context: Any, builder: Any, call: Any, arguments: Any) -> Any:
        vector, place = VECTOR(None), element(context, builder, array, *arguments[:2])
        for k in range(LANES):
            vector = builder.insert_element(vector, builder.load(place), LANE(k))
            place = builder.gep(place, [arguments[2]])
        return vector

    return lanes(array, types.int64, types.int64), generate


def fused(builder: Any, *operands: Any) -> Any:
    kind = ir.FunctionType(VECTOR, [VECTOR] * 3)
    return builder.call(
        cgutils.get_or_insert_function(builder.module, kind, f"llvm.fmuladd.v{LANES}f64"), operands
    )


@intrinsic
def multiply_add(typing_context: Any, a: Any, b: Any, c: Any) -> Any:
    """a * b + c, fused where the processor can."""
    return lanes(lanes, lanes, lanes), lambda context, builder, call, operands: fused(builder, *operands)


@intrinsic
def across(typing_context: Any, value: Any) -> Any:
    """The sum of the lanes."""

    def generate(context: Any, builder: Any, call: Any, arguments: Any) -> Any:
        a, b, c, d = (builder.extract_element(arguments[0], LANE(k)) for k in range(LANES))
        return builder.fadd(builder.fadd(a, c), builder.fadd(b, d))

    return types.float64(lanes), generate


def shuffled(builder: Any, a: Any, b: Any, *picks: int) -> Any:
    return builder.shuffle_vector(a, b, ir.VectorType(LANE, LANES)(list(picks)))


@intrinsic
def backwards(typing_context: Any, value: Any) -> Any:
    return lanes(lanes), lambda context, builder, call, one: shuffled(builder, *one, *one, 3, 2, 1, 0)


@intrinsic
def across_each(typing_context: Any, a: Any, b: Any, c: Any, d: Any) -> Any:
    """The sums of four vectors' lanes, as the lanes of one."""

    def generate(context: Any, builder: Any, call: Any, vectors: Any) -> Any:
        halves = [
            builder.fadd(shuffled(builder, *pair, 0, 4, 2, 6), shuffled(builder, *pair, 1, 5, 3, 7))
            for pair in (vectors[:2], vectors[2:])
        ]
        return builder.fadd(shuffled(builder, *halves, 0, 1, 4, 5), shuffled(builder, *halves, 2, 3, 6, 7))

    return lanes(*[lanes] * LANES), generate


@intrinsic
def lane(typing_context: Any, value: Any, index: Any) -> Any:
    return types.float64(lanes, types.int64), lambda context, builder, call, both: builder.extract_element(
        *both
    )


def define_operator(python_operator: Any, instruction: str) -> None:
    @infer_global(python_operator)
    class Typing(ConcreteTemplate):
        cases = (lanes(lanes, lanes),)

    @lower_builtin(python_operator, LanesType, LanesType)
    def apply(context: Any, builder: Any, call: Any, pair: Any) -> Any:
        return getattr(builder, instruction)(*pair)


define_operator(operator.add, "fadd")
define_operator(operator.sub, "fsub")
define_operator(operator.mul, "fmul")
define_operator(operator.truediv, "fdiv")


@intrinsic
def copy(typing_context: Any, target: Any, at: Any, source: Any, start: Any, count: Any) -> Any:
    """target.flat[at : at + count] = source.flat[start : start + count]; the two may overlap."""

    def generate(context: Any, builder: Any, call: Any, arguments: Any) -> None:
        to = element(context, builder, target, *arguments[:2])
        origin = element(context, builder, source, *arguments[2:4])
        cgutils.raw_memmove(builder, to, origin, arguments[4], 8)

    return types.void(target, types.int64, source, types.int64, types.int64), generate

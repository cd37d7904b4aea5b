"""Four exponentials at once. The C library's, one at a time, would be the filter's largest cost."""

import math
from typing import Any

from llvmlite import ir
from numba.extending import intrinsic

from rtclassify.native.lanes import LANES, VECTOR, fused, lanes

WORDS = ir.VectorType(ir.IntType(64), LANES)
LEAST = -708.0  # below this the result would be subnormal, and is 0
ROUNDER = 1.5 * 2**52 + 1023  # adding this leaves a whole number's biased exponent in the low bits
LOG_TWO_HIGH = int(math.log(2) * 2**32) / 2**32  # so few digits that its multiples are exact
LOG_TWO_LOW = 1.9082149292705877e-10
DEGREE = 12  # of a Taylor series that is right to 2e-16 within half of log 2


@intrinsic
def exponential(typing_context: Any, values: Any) -> Any:
    """For arguments of at most 0, minus infinity included."""

    def generate(context: Any, builder: Any, call: Any, arguments: Any) -> Any:
        def each(value: float) -> Any:
            return VECTOR([value] * LANES)

        (x,) = arguments
        rounded = fused(builder, x, each(1 / math.log(2)), each(ROUNDER))
        twos = builder.fsub(rounded, each(ROUNDER))
        rest = fused(builder, twos, each(-LOG_TWO_LOW), fused(builder, twos, each(-LOG_TWO_HIGH), x))
        square, halves = builder.fmul(rest, rest), []
        for parity in (0, 1):  # the even and the odd terms, side by side
            series = each(0.0)
            for power in reversed(range(parity, DEGREE + 1, 2)):
                series = fused(builder, series, square, each(1 / math.factorial(power)))
            halves.append(series)
        scale = builder.bitcast(builder.shl(builder.bitcast(rounded, WORDS), WORDS([52] * LANES)), VECTOR)
        value = builder.fmul(fused(builder, halves[1], rest, halves[0]), scale)
        return builder.select(builder.fcmp_ordered("<", x, each(LEAST)), each(0.0), value)

    return lanes(lanes), generate

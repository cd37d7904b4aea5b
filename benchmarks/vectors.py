"""Whether the inner loops of the hot kernels vectorise, read from LLVM's output, which names no processor."""

import re
import typing

import numba

from benchmarks.timing import Row
from rtclassify.emissions import autoregressive, mvnormal, normal, terms
from rtclassify.features import kinematics, moments, running, sliding_dft
from rtclassify.inference import markov, semi_markov, stacks, sweep
from rtclassify.native.compiler import OPTIONS
from rtclassify.native.lowering import numba_type

HOT = (
    *(
        running.running_mean,
        kinematics.difference,
        kinematics.length,
        moments.standard_deviation,
        sliding_dft.slide,
    ),
    *(normal.density, mvnormal.density, autoregressive.density, terms.add_term),
    *(markov.markov_step, semi_markov.semi_markov_step, stacks.push_step, sweep.smooth_back),
)


def is_vectorised(kernel):
    types = [numba_type(kind) for name, kind in typing.get_type_hints(kernel).items() if name != "return"]
    code = numba.cfunc(numba.void(*types), **OPTIONS)(kernel).inspect_llvm()
    return bool(re.search(r"= f(add|sub|mul)[ a-z]* <\d+ x double>|fmuladd\.v\d", code))


def rows():
    scalar = [f"{kernel.__module__}.{kernel.__name__}" for kernel in HOT if not is_vectorised(kernel)]
    measured = f"{len(HOT) - len(scalar)} of {len(HOT)}" + "".join(f"; not {name}" for name in scalar)
    yield Row("Hot kernels with vector arithmetic", measured, "all", not scalar)

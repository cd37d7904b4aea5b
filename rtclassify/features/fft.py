"""A Stockham FFT of any length that allocates nothing. numpy's cannot be called from a kernel."""

import numpy as np

from rtclassify.native.compiler import subroutine
from rtclassify.native.structs import Cube, IntVector, Matrix, Scratch, Struct


class Fft(Struct):
    factors: IntVector
    roots: Matrix
    """The real and the imaginary part of exp(-2 pi i k / n)."""
    buffers: Scratch[Cube]
    """Two buffers x (real, imaginary) x n. The input goes in the first."""


def plan_fft(length: int) -> Fft:
    factors, rest, factor = [], length, 2
    while rest > 1:
        if rest % factor:
            factor += 1
        else:
            factors.append(factor)
            rest //= factor
    angles = -2 * np.pi * np.arange(length) / length
    return Fft(
        factors=np.array(factors, np.int64),
        roots=np.array([np.cos(angles), np.sin(angles)]),
        buffers=np.empty((2, 2, length)),
    )


@subroutine
def run_fft(fft: Fft) -> int:
    """Returns which buffer holds the transform."""
    length = fft.roots.shape[1]
    cosines, sines = fft.roots[0], fft.roots[1]
    source, target = fft.buffers[0], fft.buffers[1]
    done = 1  # the length of the transforms so far; `stride` of them lie interleaved
    for factor in fft.factors:
        stride = length // (done * factor)
        source_real, source_imaginary, real, imaginary = source[0], source[1], target[0], target[1]
        frequency = 0
        for _ in range(factor):
            for known in range(done):
                turn, first = frequency * stride, known * factor * stride
                for offset in range(stride):
                    at, root = np.uint64(first + offset), np.uint64(0)
                    re = im = 0.0
                    for _ in range(factor):
                        re += source_real[at] * cosines[root] - source_imaginary[at] * sines[root]
                        im += source_real[at] * sines[root] + source_imaginary[at] * cosines[root]
                        at += np.uint64(stride)
                        root += np.uint64(turn)
                        if root >= np.uint64(length):
                            root -= np.uint64(length)
                    real[turn + offset], imaginary[turn + offset] = re, im
                frequency += 1
        done *= factor
        source, target = target, source
    return len(fft.factors) % 2

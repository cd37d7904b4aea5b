"""What a window statistic is given."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from rtclassify.blocks import Floats
from rtclassify.features.spec import Feature
from rtclassify.native.compiler import viewing
from rtclassify.native.structs import Scratch, Stages, Struct, Vector, stage


class Site(NamedTuple):
    """One feature's place in the pipeline."""

    feature: Feature
    inputs: Sequence[Floats]
    """Each signal from the start of the first step's window, or of the part that the statistic reads."""
    out: Floats
    width: int
    hop: int
    rate: float


class Built(NamedTuple):
    compute: Stages
    clear: Stages = Stages()


class Windows(Struct):
    x: Scratch[Vector]
    y: Scratch[Vector]
    out: Scratch[Vector]
    work: Scratch[Vector]
    width: int
    hop: int
    q: float


@viewing
def window(windows: Windows, signal: Vector, row: int) -> Vector:
    return signal[row * windows.hop :][: windows.width]


def windows_at(site: Site) -> Windows:
    return Windows(
        x=site.inputs[0],
        y=site.inputs[-1],
        out=site.out,
        work=np.empty(site.width),
        width=site.width,
        hop=site.hop,
        q=site.feature.q,
    )


def plain(kernel: Callable[[Windows, int], None]) -> Callable[[Site], Built]:
    """A statistic that needs nothing but its windows."""
    return lambda site: Built(stage(kernel, windows_at(site)))

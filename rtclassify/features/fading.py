"""A mean that reaches far back without keeping the samples."""

import math

from rtclassify.features.moments import average
from rtclassify.features.windows import Built, Site
from rtclassify.native.structs import Scratch, State, Struct, Vector, stage


class Fading(Struct):
    x: Scratch[Vector]
    out: Scratch[Vector]
    hop: int
    kept: float
    """The share of its weight that a hop keeps at each later step."""
    mean: State[float] = 0.0
    weight: State[float] = 0.0


def fade(f: Fading, rows: int) -> None:
    """A hop with a sample missing adds nothing, and gives NaN."""
    for row in range(rows):
        newest = average(f.x[row * f.hop :][: f.hop])
        f.weight *= f.kept
        if math.isfinite(newest):
            f.weight += 1
            f.mean += (newest - f.mean) / f.weight
            f.out[row] = f.mean
        else:
            f.out[row] = math.nan


def forget(f: Fading) -> None:
    f.mean = 0.0
    f.weight = 0.0


def fading_mean(site: Site) -> Built:
    """Of the hops so far in this run, each weighted by exp(-its age / the window)."""
    fading = Fading(x=site.inputs[0], out=site.out, hop=site.hop, kept=math.exp(-site.hop / site.width))
    return Built(stage(fade, fading), stage(forget, fading))


def span(width: int, hop: int) -> int:
    return hop

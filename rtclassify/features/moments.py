"""Window statistics made of sums. A NaN anywhere in a window makes its statistic NaN."""

import math

from rtclassify.features.windows import Built, Site, Windows, window
from rtclassify.native.compiler import inlined, reduction
from rtclassify.native.lanes import LANES, across_each, from_four, load, splat
from rtclassify.native.structs import Scratch, State, Struct, Vector, stage
from rtclassify.native.vectors import store_first, total

STILL = 1e-20  # a variance at which shape and correlation are rounding noise, and are reported as 0


@inlined
def average(values: Vector) -> float:
    return total(values) / len(values)


@reduction
def co_moment(x: Vector, x_mean: float, y: Vector, y_mean: float) -> float:
    result = 0.0
    for i in range(len(x)):
        result += (x[i] - x_mean) * (y[i] - y_mean)
    return result


@reduction
def shape_moments(values: Vector, centre: float) -> tuple[float, float, float]:
    second = third = fourth = 0.0
    for i in range(len(values)):
        deviation = values[i] - centre
        square = deviation * deviation
        second += square
        third += square * deviation
        fourth += square * square
    return second / len(values), third / len(values), fourth / len(values)


@reduction
def resultant(x: Vector, y: Vector) -> float:
    """The length of the mean of the unit vectors along (x, y)."""
    x_sum = y_sum = 0.0
    for i in range(len(x)):
        scale = 1 / math.sqrt(x[i] * x[i] + y[i] * y[i] + 1e-300)
        x_sum += x[i] * scale
        y_sum += y[i] * scale
    return math.sqrt(x_sum * x_sum + y_sum * y_sum) / len(x)


def mean(w: Windows, rows: int) -> None:
    """Four windows at a time, so that no sum waits for another. Past the last, it repeats."""
    x, width, whole = w.x, w.width, w.width - w.width % LANES
    for row in range(0, rows, LANES):
        last = (rows - 1) * w.hop
        a = row * w.hop
        b, c, d = min(a + w.hop, last), min(a + 2 * w.hop, last), min(a + 3 * w.hop, last)
        first = second = third = fourth = splat(0.0)
        for i in range(0, whole, LANES):
            first, second = first + load(x, a + i), second + load(x, b + i)
            third, fourth = third + load(x, c + i), fourth + load(x, d + i)
        sums = across_each(first, second, third, fourth)
        for i in range(whole, width):
            sums = sums + from_four(x[a + i], x[b + i], x[c + i], x[d + i])
        store_first(w.out[row:], sums / splat(width), min(rows - row, LANES))


def standard_deviation(w: Windows, rows: int) -> None:
    """With n - 1, as in R."""
    for row in range(rows):
        x = window(w, w.x, row)
        centre = average(x)
        w.out[row] = math.sqrt(co_moment(x, centre, x, centre) / (len(x) - 1))


def skewness(w: Windows, rows: int) -> None:
    for row in range(rows):
        x = window(w, w.x, row)
        second, third, _ = shape_moments(x, average(x))
        w.out[row] = 0.0 if second < STILL else third / (second * math.sqrt(second))


def kurtosis(w: Windows, rows: int) -> None:
    """In excess of the normal's."""
    for row in range(rows):
        x = window(w, w.x, row)
        second, _, fourth = shape_moments(x, average(x))
        w.out[row] = 0.0 if second < STILL else fourth / (second * second) - 3


def correlation(w: Windows, rows: int) -> None:
    for row in range(rows):
        x, y = window(w, w.x, row), window(w, w.y, row)
        x_mean, y_mean = average(x), average(y)
        xx, yy = co_moment(x, x_mean, x, x_mean), co_moment(y, y_mean, y, y_mean)
        xy = co_moment(x, x_mean, y, y_mean)
        still = (xx < STILL * len(x) or yy < STILL * len(x)) and not math.isnan(xy)
        w.out[row] = 0.0 if still else xy / math.sqrt(xx * yy)


def circular_sd(w: Windows, rows: int) -> None:
    """sqrt(-2 ln R) in radians, of the angles of the vectors (x, y)."""
    for row in range(rows):
        length = resultant(window(w, w.x, row), window(w, w.y, row))
        w.out[row] = 0.0 if length >= 1 else math.sqrt(-2 * math.log(length + 1e-300))


def change(w: Windows, rows: int) -> None:
    """The last sample less the first."""
    for row in range(rows):
        x = window(w, w.x, row)
        w.out[row] = math.nan if math.isnan(total(x)) else x[-1] - x[0]


def latest(w: Windows, rows: int) -> None:
    """The last reading in the window, however many samples are NaN. This is how covariates are read."""
    for row in range(rows):
        x = window(w, w.x, row)
        i = len(x) - 1
        while i > 0 and math.isnan(x[i]):
            i -= 1
        w.out[row] = x[i]


class Fading(Struct):
    """A mean that reaches far back without keeping the samples."""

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


def newest_hop(width: int, hop: int) -> int:
    return hop

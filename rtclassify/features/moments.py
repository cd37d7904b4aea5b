"""Window statistics made of sums. A NaN anywhere in a window makes its statistic NaN."""

import math

from rtclassify.features.windows import Windows, window
from rtclassify.native.compiler import inlined, reduction
from rtclassify.native.structs import Vector
from rtclassify.native.vectors import total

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
    for row in range(rows):
        w.out[row] = average(window(w, w.x, row))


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

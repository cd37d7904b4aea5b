"""Hard and soft iron. A magnetometer that is turned every way traces an ellipsoid; corrected, a sphere."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import least_squares

from rtclassify.blocks import Floats

LEAST_READINGS = 100
MOST_SCATTER = 0.12  # of the field's strength. A tag that never turned traces a ball of noise, which has 0.4.
MOST_STRETCH = 2.5  # the ellipsoid's longest axis over its shortest
# A coverage of 1 is every direction alike. A fault in the readings can grow by up to its inverse.
OFFSET_COVERAGE = 0.12
SHAPE_COVERAGE = 0.06
PER_DIRECTION = 20  # readings count fully up to this many, so that a long rest does not outweigh a turn
SPIKE = 4.0  # times the distance from the middle within which nearly all readings lie
# Symmetric and without trace: they change the shape and not the size.
SHAPES = np.array(
    [
        np.diag([1.0, -1, 0]) / 2**0.5,
        np.diag([1.0, 1, -2]) / 6**0.5,
        *(np.abs(np.cross(np.eye(3), axis)) / 2**0.5 for axis in np.eye(3)),
    ]
)


class Iron(NamedTuple):
    offset: Floats
    matrix: Floats
    """Symmetric, with determinant 1; the identity if only the offset was determined."""

    def corrected(self, readings: Floats) -> Floats:
        return np.asarray((readings - self.offset) @ self.matrix)

    @property
    def has_shape(self) -> bool:
        return not np.array_equal(self.matrix, np.eye(3))


def scatter(vectors: Floats) -> float:
    """A robust standard deviation of their length, as a share of it."""
    lengths = np.linalg.norm(vectors, axis=1)
    middle = np.median(lengths)
    return float(1.4826 * np.median(np.abs(lengths - middle)) / max(middle, 1e-300))


def unit(vectors: Floats) -> Floats:
    return np.asarray(vectors / np.maximum(np.linalg.norm(vectors, axis=-1, keepdims=True), 1e-300))


def evenly(vectors: Floats) -> NDArray[np.bool_]:
    """A mask that thins them out where many point the same way."""
    _, cell, counts = np.unique(
        np.round(4 * unit(vectors)) @ [1, 10, 100], return_inverse=True, return_counts=True
    )
    return np.random.default_rng(0).random(len(cell)) < PER_DIRECTION / counts[cell]


def coverage(directions: Floats, shape: bool) -> float:
    """The least singular value of the spherical harmonics that the parameters add to the length."""
    harmonics = [np.ones(len(directions)), *(3**0.5 * directions.T)]
    if shape:
        harmonics += list(7.5**0.5 * np.einsum("ni,kij,nj->kn", directions, SHAPES, directions))
    return float(np.linalg.svd(np.array(harmonics), compute_uv=False)[-1] / len(directions) ** 0.5)


def refine(points: Floats, centre: Floats, shape: bool) -> Iron:
    """Robust least squares on the distance from the surface. Points are in units of about its radius."""

    def iron(values: Floats) -> Iron:
        if not shape:
            return Iron(values[:3], np.eye(3))
        logs, axes = np.linalg.eigh(np.tensordot(values[4:], SHAPES, 1))
        return Iron(values[:3], (axes * np.exp(logs.clip(-5, 5))) @ axes.T)

    def distances(values: Floats) -> Floats:
        own = iron(values)
        vectors = own.corrected(points)
        slope = np.maximum(np.linalg.norm(unit(vectors) @ own.matrix, axis=1), 1e-9)
        return np.asarray((np.linalg.norm(vectors, axis=1) - values[3]) / slope)

    start = np.array([*centre, np.median(np.linalg.norm(points - centre, axis=1)), *[0.0] * (5 * shape)])
    return iron(least_squares(distances, start, loss="cauchy", f_scale=0.05, max_nfev=30).x)


def estimate_iron(readings: Floats) -> Iron | None:
    """As much as the readings' directions determine: the offset and the shape, the offset, or nothing."""
    if len(readings) < LEAST_READINGS:
        return None
    middle = np.quantile(readings, [0.01, 0.99], axis=0).mean(axis=0)
    reach = np.linalg.norm(readings - middle, axis=1)
    if not (size := np.quantile(reach, 0.95)) > 0:
        return None
    points = (readings[reach < SPIKE * size] - middle) / size
    rough = refine(points[evenly(points)], np.zeros(3), shape=False)
    points = points[evenly(rough.corrected(points))]
    for shape, needed in ((True, SHAPE_COVERAGE), (False, OFFSET_COVERAGE)):
        iron = refine(points, rough.offset, shape)
        vectors = iron.corrected(points)
        lengths = np.linalg.norm(vectors, axis=1)
        on_surface = np.abs(lengths / np.median(lengths) - 1) <= 3 * max(scatter(vectors), 0.01)
        # Noise alone spreads directions about as much as it does lengths, and that is no coverage.
        covered = coverage(unit(vectors[on_surface]), shape) > max(needed, 3 * scatter(vectors))
        if covered and scatter(vectors) < MOST_SCATTER and np.linalg.cond(iron.matrix) < MOST_STRETCH:
            return Iron(middle + size * iron.offset, iron.matrix)
    return None

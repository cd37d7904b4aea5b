"""A tag's own corrections, which take what its sensors read to the animal's body frame."""

import numpy as np
from msgspec.structs import replace

from rtclassify.axes import axes_matrix, same_axes
from rtclassify.blocks import Floats
from rtclassify.errors import InputError
from rtclassify.schema import Spec

Triple = tuple[float, float, float]
ZERO: Triple = (0.0, 0.0, 0.0)
IDENTITY = ((1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0))


class Calibration(Spec, frozen=True, kw_only=True):
    """Applied in this order: the sensor's own corrections, then `axes`, then `rotation`."""

    offset: Triple = ZERO
    """Subtracted from acceleration, in g."""
    gain: Triple = (1.0, 1.0, 1.0)
    mag_offset: Triple = ZERO
    """Hard iron, subtracted from the magnetometer."""
    mag_matrix: tuple[Triple, Triple, Triple] = IDENTITY
    """Soft iron."""
    depth_offset: float = 0.0
    """What the depth sensor reads at the surface, in metres."""
    axes: str = "x,y,z"
    """The tag's axes that point forward, right and up, such as "y,-x,z"."""
    rotation: tuple[Triple, Triple, Triple] = IDENTITY
    """From the tag's frame to the body's."""

    def __post_init__(self) -> None:
        if not np.isfinite(self.affine_maps()).all() or not np.isfinite(self.depth_offset):
            raise InputError("A calibration holds a value that is not a finite number.")

    @property
    def turns(self) -> bool:
        return self.rotation != IDENTITY or not same_axes(self.axes, "x,y,z")

    def with_axes(self, axes: str) -> "Calibration":
        """For a tag that --axes also describes. The axes are mapped once, after the sensor's corrections."""
        if self.turns and not same_axes(self.axes, axes):
            raise InputError(
                f"--axes is {axes}, but the calibration was made with the axes {self.axes}, and turns the "
                f"tag itself. Leave out --axes, or calibrate again with --axes {axes}."
            )
        return replace(self, axes=axes)

    def affine_maps(self) -> Floats:
        """For accelerometer, magnetometer and gyro in turn, the 3 x 4 matrix [M, c] of M @ reading + c."""
        to_body = np.array(self.rotation) @ axes_matrix(self.axes)
        sensors = [(np.diag(self.gain), self.offset), (self.mag_matrix, self.mag_offset), (IDENTITY, ZERO)]
        maps = np.empty((3, 3, 4))
        for affine, (matrix, offset) in zip(maps, sensors, strict=True):
            affine[:, :3] = to_body @ np.array(matrix)
            affine[:, 3] = -affine[:, :3] @ np.array(offset)
        return maps

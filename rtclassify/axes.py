"""How a tag was mounted: which recorded axis is the body's x, y and z."""

import re

import numpy as np

from rtclassify.blocks import Floats
from rtclassify.errors import InputError


def axes_matrix(text: str) -> Floats:
    """The matrix M with `body = M @ recorded`.

    "y,-x,z" says that the body's x is the recorded y, its y is minus the recorded x, and z is z.
    """
    spelled = text.lower().replace("\N{MINUS SIGN}", "-").replace("\N{EN DASH}", "-")
    terms = re.findall(r"([+-]?)a?([xyz])", spelled)
    leftover = re.sub(r"[+-]?a?[xyz]|[,;\s]", "", spelled)
    if leftover or sorted(axis for _, axis in terms) != ["x", "y", "z"]:
        raise InputError(
            f"The axes {text!r} must name each of x, y and z once, as in 'y,-x,z': "
            "the recorded axes that point forward, right and up."
        )
    matrix = np.zeros((3, 3))
    for row, (sign, axis) in enumerate(terms):
        matrix[row, "xyz".index(axis)] = -1.0 if sign == "-" else 1.0
    return matrix


def same_axes(one: str, other: str) -> bool:
    return np.array_equal(axes_matrix(one), axes_matrix(other))

import numba
import numpy as np

from rtclassify.native.exponential import exponential
from rtclassify.native.lanes import load, store


@numba.njit
def exponentials(x):
    out = np.empty_like(x)
    for k in range(len(x)):
        store(out, 4 * k, exponential(load(x, 4 * k)))
    return out


def test_it_is_numpys_to_the_last_digits_and_ends_in_zero():
    x = -(np.random.default_rng(0).random((50_000, 4)) ** [1, 2, 4, 16]) * 708
    np.testing.assert_allclose(exponentials(x), np.exp(x), rtol=6e-16)
    assert exponentials(np.array([[0, -709, -1e300, -np.inf]])).tolist() == [[1, 0, 0, 0]]

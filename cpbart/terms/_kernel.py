"""The smooth term's kernel, of two rows x and x′ of warped columns:

    K = s² matern52(‖(x − x′) M‖)  +  r² exp(−‖(x − x′) l‖)  +  a² x·x′ / p  +  b² u·u′

The first part is smooth, and its matrix M may mix the columns. The second is rough, with a factor
l for each column, and lets a row learn from its nearest neighbours. The rest are trends. In
the last, u holds the principal components of the columns as they came, each of the same size. It
finds the faint directions among nearly collinear columns, which a warp would bend.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from cpbart._utils.types import Constants, Floats


def squared_distances(first: Floats, second: Floats) -> Floats:
    """Between two sets of points by (..., point, axis), in their own precision."""
    squares = first @ (-2 * second.swapaxes(-1, -2))
    squares += np.einsum("...i,...i", first, first)[..., :, None]
    squares += np.einsum("...i,...i", second, second)[..., None, :]
    return np.maximum(squares, 0, out=squares)


def matern52(squares: Floats) -> Floats:
    """k = (1 + √5 d + 5 d² / 3) exp(−√5 d) at the squared distances, which it uses up."""
    rise = np.sqrt(5 * squares)
    squares *= 5 / 3
    squares += rise
    squares += 1
    squares *= np.exp(np.negative(rise, out=rise), out=rise)
    return squares


class Points(NamedTuple):
    """Rows in the two metrics, by (..., row, axis)."""

    smooth: Floats  # x M
    rough: Floats  # x l

    def take(self, positions: np.ndarray | slice) -> Self:
        return type(self)(self.smooth[positions], self.rough[positions])


@dataclass(frozen=True)
class Kernel:
    """The parameters, in the letters of the formula above."""

    smooth_metric: Floats  # (column, column): M
    rough_metric: Floats  # (column,): l
    variances: Floats  # s², r², a², b², and the noise's σ²

    @classmethod
    def of(cls, constants: Constants) -> Self:
        return cls(constants["smooth_metric"], constants["rough_metric"], constants["variances"])

    def points(self, x: Floats) -> Points:
        return Points(x @ self.smooth_metric, x * self.rough_metric)

    def smooth(self, first: Points, second: Points) -> Floats:
        return self.variances[0] * matern52(squared_distances(first.smooth, second.smooth))

    def rough(self, first: Points, second: Points) -> Floats:
        distances = np.sqrt(squared_distances(first.rough, second.rough))
        return self.variances[1] * np.exp(-distances)

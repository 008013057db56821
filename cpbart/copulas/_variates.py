"""Vectorised draws of a latent variable for each row."""

import numpy as np
from numpy.typing import ArrayLike

from cpbart import _checks, _rows
from cpbart._checks import Floats


def truncated_normal(rng: np.random.Generator, low: ArrayLike, high: ArrayLike) -> Floats:
    """Draw standard normals, each cut to its own interval, however far out.

    Parameters
    ----------
    rng : numpy.random.Generator
    low, high : array-like
        They broadcast, and may be infinite.

    Returns
    -------
    ndarray
    """
    low, high = _checks.floats(low, "low"), _checks.floats(high, "high")
    ends = np.empty((2, *np.broadcast(low, high).shape))
    ends[0], ends[1] = low, high
    draws = _rows.truncated_normal(rng.bit_generator, ends[0].ravel(), ends[1].ravel())
    return draws.reshape(ends.shape[1:])


def standard_gamma(rng: np.random.Generator, shape: float, size: int) -> Floats:
    """Draw gamma variables of rate 1 that share a shape.

    Parameters
    ----------
    rng : numpy.random.Generator
    shape : float
    size : int

    Returns
    -------
    ndarray of shape (size,)
    """
    return _rows.standard_gamma(rng.bit_generator, shape, _checks.whole_number(size, "size", 0))

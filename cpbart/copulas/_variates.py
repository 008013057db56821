"""Vectorised draws of a latent variable for each row."""

import numpy as np
from numpy.typing import ArrayLike

from cpbart._native import loops
from cpbart._utils import checks
from cpbart._utils.public import public
from cpbart._utils.types import Floats


@public("cpbart.copulas")
def truncated_normal(rng: np.random.Generator, low: ArrayLike, high: ArrayLike) -> Floats:
    """Draw standard normals, each cut to its own interval, however far out.

    Parameters
    ----------
    rng : numpy.random.Generator
    low, high : array-like
        They broadcast, and may be infinite.

    Returns
    -------
    ndarray of the shape of their broadcast

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> print(truncated_normal(rng, [0.0, 40.0], np.inf) > [0, 40])
    [ True  True]
    """
    low = checks.floats(low, "low")
    high = checks.floats(high, "high")
    ends = np.empty((2, *np.broadcast(low, high).shape))
    ends[0] = low
    ends[1] = high
    draws = loops.truncated_normal(rng.bit_generator, ends[0].ravel(), ends[1].ravel())
    return draws.reshape(ends.shape[1:])


@public("cpbart.copulas")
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

    Examples
    --------
    >>> standard_gamma(np.random.default_rng(0), 2.5, 100).shape
    (100,)
    """
    return loops.standard_gamma(rng.bit_generator, shape, checks.whole_number(size, "size", 0))

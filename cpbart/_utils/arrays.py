"""Small tools for arrays: even levels, hashes that look random, and runs of true values."""

from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import ndtri


def mixed(*keys: ArrayLike) -> NDArray[np.uint64]:
    """SplitMix64 (Steele, Lea and Flood, 2014) of arrays of whole numbers, which broadcast.

    The result looks random, but depends on the keys alone, in any version of NumPy.
    """
    state = np.zeros(1, np.uint64)
    for key in keys:
        state = state + np.asarray(key).astype(np.uint64) + np.uint64(0x9E3779B97F4A7C15)
        state = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
        state = (state ^ (state >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
        state ^= state >> np.uint64(31)
    return state


def even_levels(count: int) -> NDArray[np.float64]:
    """The midpoints of `count` even steps from 0 to 1."""
    return (np.arange(count) + 0.5) / count


def shuffled_levels(count: int, key: int) -> NDArray[np.float64]:
    """The `even_levels`, in an order that the key decides."""
    return even_levels(count)[np.argsort(mixed(np.arange(count), key))]


def hashed_levels(*keys: ArrayLike) -> NDArray[np.float64]:
    """Uniform, strictly between 0 and 1, and decided by the keys."""
    return ((mixed(*keys) >> np.uint64(12)) + 0.5) / 2.0**52


@lru_cache(maxsize=4)
def hashed_deviates(n_lines: int, length: int, key: int) -> NDArray[np.float64]:
    """Standard normal, and decided by the key. Every second line is minus the one before it."""
    lines = np.arange(n_lines)[:, None]
    levels = hashed_levels(key, lines // 2, np.arange(length))
    return np.where(lines % 2, -1, 1) * ndtri(levels)


def run_around(sound: NDArray[np.bool_], position: int) -> slice:
    """The unbroken run of sound entries that holds this position, or ends just before it."""
    lost = np.r_[-1, np.flatnonzero(~sound), len(sound)]
    after = np.searchsorted(lost, position)
    return slice(lost[after - 1] + 1, lost[after])

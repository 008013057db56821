"""Numbers that look random but depend on their keys alone, in any version of NumPy."""

import numpy as np
from numpy.typing import ArrayLike, NDArray


def mixed(*keys: ArrayLike) -> NDArray[np.uint64]:
    """SplitMix64 (Steele, Lea and Flood, 2014) of arrays of whole numbers, which broadcast."""
    state = np.zeros(1, np.uint64)
    for key in keys:
        state = state + np.asarray(key).astype(np.uint64) + np.uint64(0x9E3779B97F4A7C15)
        state = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
        state = (state ^ (state >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
        state ^= state >> np.uint64(31)
    return state


def shuffled_levels(count: int, key: int) -> NDArray[np.float64]:
    """The midpoints of `count` even steps from 0 to 1, in an order that the key decides."""
    return (np.argsort(mixed(np.arange(count), key)) + 0.5) / count

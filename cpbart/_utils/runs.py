"""Runs of true values in an array."""

import numpy as np
from numpy.typing import NDArray


def run_around(sound: NDArray[np.bool_], position: int) -> slice:
    """The unbroken run of sound entries that holds this position, or ends just before it."""
    lost = np.r_[-1, np.flatnonzero(~sound), len(sound)]
    after = np.searchsorted(lost, position)
    return slice(lost[after - 1] + 1, lost[after])

"""The stored moves of a forest, read in Python. docs/formats.md describes them."""

import numpy as np

from cpbart._utils.types import Mask

GROW, PRUNE, CHANGE = range(3)
_BINS = np.arange(256)


def bins_on_the_left(move: np.void) -> Mask:
    """By bin, with 0 for a missing value."""
    if move["is_set"]:
        return np.unpackbits(move["levels"], bitorder="little").astype(bool)
    return (move["low"] <= _BINS) & (move["high"] >= _BINS)

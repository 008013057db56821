import numpy as np
from numpy.typing import ArrayLike

from cpbart._native.bins import Bins

class Splitter:
    def __init__(self, bins: Bins, bit_generator: np.random.BitGenerator) -> None: ...
    def set_odds(self, odds: ArrayLike) -> None: ...

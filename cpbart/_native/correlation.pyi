import numpy as np

from cpbart._utils.types import Floats

def scan_correlations(
    correlation: Floats,
    products: Floats,
    n: float,
    n_scans: int,
    bit_generator: np.random.BitGenerator,
) -> tuple[Floats, float]: ...

import numpy as np

from cpbart._utils.types import Floats

def conditional_mean(noise: list[Floats], Q: Floats, j: int) -> Floats: ...
def cross_products(noise: list[Floats], weights: Floats | None) -> Floats: ...
def scan_correlations(
    correlation: Floats,
    precision: Floats,
    products: Floats,
    n: float,
    n_scans: int,
    bit_generator: np.random.BitGenerator,
) -> tuple[Floats, float]: ...

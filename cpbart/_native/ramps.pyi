import numpy as np
from numpy.typing import NDArray

def scan_ramps(
    segments: NDArray[np.intp],
    fractions: NDArray[np.float64],
    heights: NDArray[np.float64],
    means: NDArray[np.float64],
    coefficients: NDArray[np.float64],
    residual: NDArray[np.float64],
    weights: NDArray[np.float64] | None,
    noise_precision: float,
    scale: float,
    odds: float,
    n_scans: int,
    bit_generator: np.random.BitGenerator,
) -> tuple[NDArray[np.float64], NDArray[np.float64]]: ...

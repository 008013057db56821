import numpy as np
from numpy.typing import NDArray

from cpbart._utils.types import Floats, Positions

def sum_of_squares(coefficients: Floats) -> float: ...
def rotated(rotation: Floats | None, coefficients: Floats, back: bool) -> Floats: ...
def scan_features(
    features: NDArray[np.float32],
    coefficients: Floats,
    residual: Floats,
    weights: Floats | None,
    noise_precision: float,
    prior_precision: float,
    normals: Floats,
) -> tuple[Floats, Floats]: ...
def scan_groups(
    groups: Positions,
    slopes: Floats | None,
    coefficients: Floats,
    residual: Floats,
    weights: Floats | None,
    noise_precision: float,
    prior_precision: float,
    normals: Floats,
) -> tuple[Floats, Floats]: ...
def scan_correlated_groups(
    groups: Positions,
    features: Floats,
    moments: Floats,
    coefficients: Floats,
    residual: Floats,
    weights: Floats | None,
    noise_precision: float,
    scale: float,
    normals: Floats,
    steps: Floats,
    exponentials: Floats,
) -> tuple[Floats, Floats]: ...

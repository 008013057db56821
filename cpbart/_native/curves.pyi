import numpy as np
from numpy.typing import NDArray

from cpbart._utils.types import Floats

def mixture_sums(
    location: NDArray[np.float32],
    inverse_scale: NDArray[np.float32] | None,
    link_slope: Floats,
    links: Floats | None,
    noises: Floats | None,
    rows: np.ndarray,
    scores: Floats,
    log_boost: Floats,
) -> Floats: ...
def widening_grid(n_octaves: int) -> Floats: ...
def draw_means(
    points: Floats,
    centre: float,
    unit: float,
    grid: Floats,
    means: Floats,
    single: Floats,
    pairs: Floats,
) -> Floats: ...

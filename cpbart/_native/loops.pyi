import numpy as np
from numpy.typing import ArrayLike

from cpbart._utils.types import Floats

KNOT_SCORES: Floats

def law_quantile(laws: Floats, scores: ArrayLike) -> tuple[Floats, Floats]: ...
def law_score(laws: Floats, values: ArrayLike) -> tuple[Floats, Floats]: ...
def interpolate_tables(stencil: Floats, fractions: list[float]) -> Floats: ...
def log_likelihood(
    link: Floats | None,
    noise: Floats | None,
    scores: Floats,
    location: Floats,
    scale: Floats | None,
    weights: Floats | None,
) -> float: ...
def score_sums(
    scores: Floats, location: Floats, weights: Floats | None
) -> tuple[float, float, float, float]: ...
def truncated_normal(
    bit_generator: np.random.BitGenerator, low: Floats, high: Floats
) -> Floats: ...
def standard_gamma(bit_generator: np.random.BitGenerator, shape: float, n: int) -> Floats: ...

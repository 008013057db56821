from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from cpbart._utils.types import Floats

N_NOISE_CELLS: int

class Part:
    def __init__(
        self,
        centres: NDArray[np.float32],
        rates: NDArray[np.float32],
        links: NDArray[np.float32] | None,
        noises: NDArray[np.float32] | None,
        noise_of: NDArray[np.int32] | None,
        starts: Floats,
        line: Floats | None,
        uneven_links: Floats | None = None,
        uneven_noises: Floats | None = None,
    ) -> None: ...
    def thinned(self, step: int) -> Part: ...

def mixture_quantiles(
    parts: list[Part],
    weights: Sequence[float],
    deviates: Floats,
    is_coarse: bool = False,
    guide: Part | None = None,
    tails: NDArray[np.float32] | None = None,
) -> Floats: ...

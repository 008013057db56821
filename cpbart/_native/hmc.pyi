from collections.abc import Callable

import numpy as np

_Tuning = tuple[float, float, float, float]

LOG_SIGNAL_RANGE: tuple[float, float]

class LogDensity:
    def __init__(self, function: Callable[[float], tuple[float, float]]) -> None: ...
    def __call__(self, position: float) -> tuple[float, float]: ...

class LogLeafVariance(LogDensity):
    def __init__(
        self, m: float, count: float, squares: float, cross: float, shape: float, rate: float
    ) -> None: ...
    def width(self) -> float: ...

def leapfrog(
    density: LogDensity, position: float, momentum: float, step: float, n_steps: int
) -> tuple[float, float, float]: ...
def dual_average(tuning: _Tuning, acceptance: float, target: float) -> _Tuning: ...
def hmc_step(
    density: LogDensity,
    position: float,
    width: float,
    tuning: _Tuning,
    adapting: bool,
    bit_generator: np.random.BitGenerator,
) -> tuple[float, float, _Tuning]: ...

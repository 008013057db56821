import numpy as np
from numpy.typing import NDArray

MOVE: np.dtype[np.void]
LEAF_LIMIT: int

def shortened(values: np.ndarray) -> np.ndarray: ...

class ForestDraws:
    n_trees: int
    n_columns: int
    n_draws: int
    def __init__(
        self,
        n_trees: int,
        n_columns: int,
        moves: np.ndarray,
        n_moves: np.ndarray,
        values: np.ndarray,
    ) -> None: ...
    def arrays(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]: ...
    def evaluate(
        self, codes: NDArray[np.uint8], out: NDArray[np.float32], first: int = 0, step: int = 1
    ) -> None: ...

import numpy as np
from numpy.typing import NDArray

from cpbart._native.bins import Bins
from cpbart._native.rules import Splitter

class Nodes:
    n_trees: int
    def __init__(self, n_trees: int, n_rows: int) -> None: ...
    def n_leaves(self) -> NDArray[np.int32]: ...
    def leaves(self) -> tuple[NDArray[np.float32], NDArray[np.intc]]: ...
    def splits(self) -> np.ndarray: ...

class LeafIndex:
    def __init__(self, n_trees: int, bins: Bins) -> None: ...
    def copy(self) -> NDArray[np.uint8]: ...

class Forest:
    nodes: Nodes
    leaf_index: LeafIndex
    splitter: Splitter
    n_sweeps: int
    def __init__(
        self,
        bins: Bins,
        n_trees: int,
        bit_generator: np.random.BitGenerator,
        split_probabilities: NDArray[np.float64],
        min_rows: int,
        informed_share: float,
        *leaf_prior: float,
    ) -> None: ...
    def take_move_counts(self) -> NDArray[np.int64]: ...
    def restore_trees(self, splits: np.ndarray, values: NDArray[np.float32]) -> None: ...
    def check_splits(self, splits: np.ndarray) -> None: ...

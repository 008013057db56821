"""The prior of one tree."""

from dataclasses import dataclass

import numpy as np

from cpbart._native.draws import LEAF_LIMIT
from cpbart._utils.types import Floats

MAX_TREES = 10_000
MAX_DEPTH = LEAF_LIMIT - 1
DEFAULT_ALPHA = {"chipman": 0.95, "geometric": 0.45}


@dataclass(frozen=True)
class TreeSettings:
    """The prior of one tree, and how to move through it."""

    tree_prior: str = "chipman"
    alpha: float = DEFAULT_ALPHA["chipman"]
    beta: float = 0.7
    max_depth: int = MAX_DEPTH
    min_samples_leaf: int = 1
    informed_moves: float | None = None

    def informed_share(self, n_rows: int) -> float:
        """The more rows, the sharper the evidence, and the less a blind cut is worth trying."""
        if self.informed_moves is not None:
            return self.informed_moves
        return 0.25 if n_rows < 10_000 else 0.5

    def split_chances(self) -> Floats:
        """P(d), the prior chance that a node at depth d splits."""
        depth = np.arange(self.max_depth)
        if self.tree_prior == "geometric":
            return self.alpha ** (depth + 1.0)
        return self.alpha * (1.0 + depth) ** -self.beta

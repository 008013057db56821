"""The estimator's arguments, checked and with their defaults worked out."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from cpbart._checks import number, one_of, whole_number
from cpbart._draws import MOST_LEAVES
from cpbart._hmc import LOG_SIGNAL_RANGE

MOST_TREES = 10_000
MOST_DEPTH = MOST_LEAVES - 1
MOST_CHAINS = 1000
MOST_SWEEPS = 10**9

_DEFAULT_ALPHA = {"chipman": 0.95, "geometric": 0.45}


@dataclass(frozen=True)
class TreeSettings:
    """The prior of one tree, and how to move through it."""

    tree_prior: str = "chipman"
    alpha: float = _DEFAULT_ALPHA["chipman"]
    beta: float = 0.7
    max_depth: int = MOST_DEPTH
    min_samples_leaf: int = 1
    informed_moves: float | None = None

    def informed_share(self, n_rows: int) -> float:
        """The more rows, the sharper the evidence, and the less a blind cut is worth trying."""
        if self.informed_moves is not None:
            return self.informed_moves
        return 0.25 if n_rows < 10_000 else 0.5

    def split_chances(self) -> np.ndarray:
        depth = np.arange(self.max_depth)
        if self.tree_prior == "geometric":
            return self.alpha ** (depth + 1.0)
        return self.alpha * (1.0 + depth) ** -self.beta


@dataclass(frozen=True)
class Settings:
    n_trees: int
    n_burn: int
    n_draws: int
    n_chains: int
    thin: int
    trees: TreeSettings
    sparse: bool
    a: float
    b: float
    c: float | None

    @classmethod
    def of(cls, given: dict[str, Any]) -> Self:
        n_trees = whole_number(given["n_trees"], "n_trees", 1, MOST_TREES)
        prior = one_of(given["tree_prior"], "tree_prior", _DEFAULT_ALPHA)
        alpha = _DEFAULT_ALPHA[prior] if given["alpha"] is None else given["alpha"]
        least_c, most_c = np.exp(LOG_SIGNAL_RANGE) / n_trees
        b, c = 18 / (7 * n_trees) if given["b"] is None else given["b"], given["c"]
        share = given["informed_moves"]
        return cls(
            n_trees=n_trees,
            n_burn=whole_number(given["n_burn"], "n_burn", 0, MOST_SWEEPS),
            n_draws=whole_number(given["n_draws"], "n_draws", 1, MOST_SWEEPS),
            n_chains=whole_number(given["n_chains"], "n_chains", 1, MOST_CHAINS),
            thin=whole_number(given["thin"], "thin", 1, MOST_SWEEPS),
            trees=TreeSettings(
                tree_prior=prior,
                alpha=number(alpha, "alpha", 0, 1, strictly=True),
                beta=number(given["beta"], "beta", 0, 100),
                max_depth=whole_number(given["max_depth"], "max_depth", 1, MOST_DEPTH),
                min_samples_leaf=whole_number(
                    given["min_samples_leaf"], "min_samples_leaf", 1, 10**9
                ),
                informed_moves=None if share is None else number(share, "informed_moves", 0, 1),
            ),
            sparse=bool(one_of(given["sparse"], "sparse", [False, True])),
            a=number(given["a"], "a", 0, 1e12, strictly=True),
            b=number(b, "b", 0, 1e12, strictly=True),
            c=None if c is None else number(c, "c", least_c, most_c, strictly=True),
        )

    def arguments(self) -> dict[str, Any]:
        """What `of` takes to make these settings again."""
        flat = {**vars(self), **vars(self.trees)}
        del flat["trees"]
        return flat

    def n_kept(self, n_sweeps: int) -> int:
        """The draws that a chain has kept after this many sweeps."""
        return max(n_sweeps - self.n_burn, 0) // self.thin

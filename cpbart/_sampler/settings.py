"""The estimator's arguments, checked and with their defaults worked out."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from cpbart._forest.priors import DEFAULT_ALPHA, MAX_DEPTH, MAX_TREES, TreeSettings
from cpbart._native.hmc import LOG_SIGNAL_RANGE
from cpbart._utils.checks import number, one_of, whole_number
from cpbart._utils.types import Saved

MAX_CHAINS = 1000
MAX_SWEEPS = 10**9
# The default b m. The prior has the factor exp(−b m / (m c)), which keeps the signal m c above
# about b m. The noise has the variance 1 / (1 + m c), so a larger floor makes the intervals too
# narrow where the columns say little.
_SCALE = 0.03
# Beside terms the trees may shrink, but not so far that the bands forget them.
_SCALE_BESIDE_TERMS = 0.1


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
    link: str = "copula"  # or "learnt"; or "auto", until the response has been seen
    # The mean and the standard deviation of the log of a term's prior variance.
    term_prior: tuple[float, float] = (-1.5, 3.0)

    @classmethod
    def from_saved(cls, given: Saved, *, has_terms: bool = False) -> Self:
        """From the estimator's arguments, whose names are also those of the state."""
        n_trees = whole_number(given["n_trees"], "n_trees", 1, MAX_TREES)
        prior = one_of(given["tree_prior"], "tree_prior", DEFAULT_ALPHA)
        alpha = DEFAULT_ALPHA[prior] if given["alpha"] is None else given["alpha"]
        least_c, most_c = np.exp(LOG_SIGNAL_RANGE) / n_trees
        default_b = (_SCALE_BESIDE_TERMS if has_terms else _SCALE) / n_trees
        b = default_b if given["b"] is None else given["b"]
        c = given["c"]
        share = given["informed_moves"]
        return cls(
            n_trees=n_trees,
            n_burn=whole_number(given["n_burn"], "n_burn", 0, MAX_SWEEPS),
            n_draws=whole_number(given["n_draws"], "n_draws", 1, MAX_SWEEPS),
            n_chains=whole_number(given["n_chains"], "n_chains", 1, MAX_CHAINS),
            thin=whole_number(given["thin"], "thin", 1, MAX_SWEEPS),
            trees=TreeSettings(
                tree_prior=prior,
                alpha=number(alpha, "alpha", 0, 1, strictly=True),
                beta=number(given["beta"], "beta", 0, 100),
                max_depth=whole_number(given["max_depth"], "max_depth", 1, MAX_DEPTH),
                min_samples_leaf=whole_number(
                    given["min_samples_leaf"], "min_samples_leaf", 1, 10**9
                ),
                informed_moves=None if share is None else number(share, "informed_moves", 0, 1),
            ),
            sparse=bool(one_of(given["sparse"], "sparse", [False, True])),
            a=number(given["a"], "a", 0, 1e12, strictly=True),
            b=number(b, "b", 0, 1e12, strictly=True),
            link=one_of(given["link"], "link", ["auto", "copula", "learnt"]),
            c=None if c is None else number(c, "c", least_c, most_c, strictly=True),
        )

    def to_saved(self) -> Saved:
        return {
            "n_trees": self.n_trees,
            "n_burn": self.n_burn,
            "n_draws": self.n_draws,
            "n_chains": self.n_chains,
            "thin": self.thin,
            "tree_prior": self.trees.tree_prior,
            "alpha": self.trees.alpha,
            "beta": self.trees.beta,
            "max_depth": self.trees.max_depth,
            "min_samples_leaf": self.trees.min_samples_leaf,
            "informed_moves": self.trees.informed_moves,
            "sparse": self.sparse,
            "a": self.a,
            "b": self.b,
            "c": self.c,
            "link": self.link,
        }

    def n_kept(self, n_sweeps: int) -> int:
        """The draws that a chain has kept after this many sweeps."""
        return max(n_sweeps - self.n_burn, 0) // self.thin

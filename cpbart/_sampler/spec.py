"""One model as it is to be sampled: its copula, its terms, its priors and the chains' lengths."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

import numpy as np

from cpbart._forest.priors import DEFAULT_ALPHA, MAX_DEPTH, MAX_TREES, TreePrior
from cpbart._native.hmc import LOG_SIGNAL_RANGE
from cpbart._noise.noise import Noise
from cpbart._sampler.terms import Term
from cpbart._utils.checks import number, one_of, whole_number
from cpbart._utils.types import Arguments, Saved

if TYPE_CHECKING:  # a copula's steps see a chain, which holds its model
    from cpbart._sampler.chain import Copula, Step

MAX_CHAINS = 1000
MAX_SWEEPS = 10**9
_SAVED_ARGUMENTS = (
    *("n_trees", "n_burn", "n_draws", "n_chains", "thin", "tree_prior", "alpha", "beta"),
    *("max_depth", "min_samples_leaf", "informed_moves", "sparse", "a", "b", "c", "link"),
    *("has_stiff_link", "rests"),
)


@dataclass(frozen=True)
class ModelSpec:
    """The estimator's arguments for one model, checked and with their defaults worked out."""

    copula: "Copula | None"  # None: a user's own, which was not handed to `load`
    terms: list[Term]  # before they have learnt anything
    n_trees: int  # m
    n_burn: int
    n_draws: int
    n_chains: int
    thin: int
    trees: TreePrior
    sparse: bool  # whether the probabilities of the split variables are learnt
    a: float  # the shape and the scale of the inverse gamma prior of c
    b: float
    c: float | None  # if it is held fixed
    link: str = "copula"  # or "learnt"; or "auto", until the response has been seen
    has_stiff_link: bool = False  # a learnt one that is only a weighted sum of z and y
    # Whether the steps of the terms, the sparse prior and a learnt link's noise may skip sweeps.
    rests: bool = True
    # The mean and the standard deviation of the log of a term's prior variance.
    term_prior: tuple[float, float] = (-1.5, 3.0)

    @classmethod
    def of(cls, arguments: Arguments, copula: "Copula | None", terms: list[Term]) -> Self:
        """From the estimator's arguments with `b` chosen, or from what `to_saved` gave."""
        n_trees = whole_number(arguments["n_trees"], "n_trees", 1, MAX_TREES)
        prior = one_of(arguments["tree_prior"], "tree_prior", DEFAULT_ALPHA)
        alpha = DEFAULT_ALPHA[prior] if arguments["alpha"] is None else arguments["alpha"]
        least_c, most_c = np.exp(LOG_SIGNAL_RANGE) / n_trees
        c, share, least_rows = (arguments[k] for k in ("c", "informed_moves", "min_samples_leaf"))
        return cls(
            copula,
            terms,
            n_trees=n_trees,
            n_burn=whole_number(arguments["n_burn"], "n_burn", 0, MAX_SWEEPS),
            n_draws=whole_number(arguments["n_draws"], "n_draws", 1, MAX_SWEEPS),
            n_chains=whole_number(arguments["n_chains"], "n_chains", 1, MAX_CHAINS),
            thin=whole_number(arguments["thin"], "thin", 1, MAX_SWEEPS),
            trees=TreePrior(
                tree_prior=prior,
                alpha=number(alpha, "alpha", 0, 1, strictly=True),
                beta=number(arguments["beta"], "beta", 0, 100),
                max_depth=whole_number(arguments["max_depth"], "max_depth", 1, MAX_DEPTH),
                min_samples_leaf=whole_number(least_rows, "min_samples_leaf", 1, 10**9),
                informed_moves=None if share is None else number(share, "informed_moves", 0, 1),
            ),
            sparse=bool(one_of(arguments["sparse"], "sparse", [False, True])),
            a=number(arguments["a"], "a", 0, 1e12, strictly=True),
            b=number(arguments["b"], "b", 0, 1e12, strictly=True),
            link=one_of(arguments["link"], "link", ["auto", "copula", "learnt"]),
            has_stiff_link=bool(arguments.get("has_stiff_link", False)),
            rests=bool(arguments.get("rests", True)),
            c=None if c is None else number(c, "c", least_c, most_c, strictly=True),
        )

    def to_saved(self) -> Saved:
        """All but the copula and the terms, under the names of the estimator's arguments."""
        own = vars(self) | vars(self.trees)
        return {name: own[name] for name in _SAVED_ARGUMENTS}

    @property
    def noise(self) -> Noise:
        assert self.copula is not None
        return self.copula.noise

    def steps(self) -> "Sequence[Step]":
        assert self.copula is not None
        return self.copula.steps()

    def n_sweeps(self, n_draws: int) -> int:
        """The sweeps after which a chain has kept this many draws."""
        return self.n_burn + n_draws * self.thin

    def n_kept(self, n_sweeps: int) -> int:
        """The draws that a chain has kept after this many sweeps."""
        return max(n_sweeps - self.n_burn, 0) // self.thin

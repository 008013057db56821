"""The prior of one tree, and that of a variance forest's leaves."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import optimize, special

from cpbart._native.draws import LEAF_LIMIT
from cpbart._utils.arrays import run_around
from cpbart._utils.checks import number, whole_number
from cpbart._utils.types import Floats

MAX_TREES = 10_000
MAX_DEPTH = LEAF_LIMIT - 1
DEFAULT_ALPHA = {"chipman": 0.95, "geometric": 0.45}
# The forests' names in a chain, a posterior and a file. Any other is named after a term's effect.
MEAN_FOREST, VARIANCE_FOREST = MAIN_FORESTS = "mean", "variance"
# Of log σ²: far outside any prior, and still safe in the forests' float32.
MAX_LOG_VARIANCE = 25.0


@dataclass(frozen=True)
class TreePrior:
    """The prior of one tree, and how to move through it."""

    tree_prior: str = "chipman"  # these are the arguments of `CPBART`, which describes them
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

    def split_probabilities(self) -> Floats:
        """P(d), the prior probability that a node at depth d splits."""
        depth = np.arange(self.max_depth)
        if self.tree_prior == "geometric":
            return self.alpha ** (depth + 1.0)
        return self.alpha * (1.0 + depth) ** -self.beta


@dataclass(frozen=True)
class VariancePrior:
    """Gamma precisions in the leaves, such that log σ²(x) has mean 0 and this variance."""

    n_trees: int
    log_variance: float  # the prior variance of log σ²(x)

    def __post_init__(self) -> None:
        whole_number(self.n_trees, "n_variance_trees", 1, MAX_TREES)
        number(self.log_variance, "variance_spread", 0.01, min(9, self.n_trees / 2))

    @cached_property
    def shape(self) -> float:
        each = self.log_variance / self.n_trees
        return optimize.brentq(lambda shape: special.polygamma(1, shape) - each, 1, 2 + 2 / each)

    @cached_property
    def rate(self) -> float:
        return float(np.exp(special.digamma(self.shape)))

    @cached_property
    def quadrature(self) -> tuple[Floats, Floats]:
        """Values of log σ² and their probabilities, by inverting the characteristic function."""
        sd = np.sqrt(self.log_variance)
        values = np.arange(-10 * sd, 30 * sd, min(0.5 * sd, 0.5))
        frequencies = np.arange(0.5, 800) * (0.05 / sd)
        log_one_tree = special.loggamma(self.shape - 1j * frequencies) - special.loggamma(
            self.shape
        )
        log_one_tree += 1j * frequencies * np.log(self.rate)
        waves = np.exp(self.n_trees * log_one_tree - 1j * frequencies * values[:, None])
        density = waves.real.sum(axis=1)
        # Keep the run around the peak that stands clear of the inversion's rounding.
        kept = run_around(density >= 1e-12 * density.max(), density.argmax())
        return values[kept], density[kept] / density[kept].sum()

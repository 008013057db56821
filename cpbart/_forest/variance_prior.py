"""The prior of a variance forest, and the law of log σ²(x) that follows from it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import optimize, special

from cpbart._forest.priors import MAX_TREES
from cpbart._utils.checks import number, whole_number
from cpbart._utils.runs import run_around
from cpbart._utils.types import Floats

# Of log σ²: far outside any prior, and still safe in the forests' float32.
MAX_LOG_VARIANCE = 25.0


@dataclass(frozen=True)
class VariancePrior:
    """Gamma precisions in the leaves, such that log σ²(x) has mean 0 and this variance."""

    n_trees: int
    log_variance: float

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

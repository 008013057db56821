"""Normal noise whose scale is a second forest."""

from dataclasses import dataclass
from functools import lru_cache
from math import exp

import numpy as np

from cpbart._noise.noise import Noise, with_even_knots
from cpbart._sampler.algorithm import draw_c
from cpbart._sampler.chain import Chain, Step
from cpbart._sampler.metropolis import draw_shape
from cpbart._utils.checks import one_of, whole_number
from cpbart._utils.parameters import HasParameters
from cpbart._utils.public import public
from cpbart.copulas._student_t import draw_precisions, t_logpdf


@public("cpbart.copulas")
@dataclass(frozen=True, kw_only=True)
class Heteroscedastic(HasParameters):
    """Noise ``σ(x) e``, with ``e`` standard normal and ``log σ²`` a second forest.

    Parameters
    ----------
    n_variance_trees : int, default=20
    variance_spread : float, default=1.0
        The prior variance of ``log σ²(x)``.
    heavy_tails : bool, default=False
        Make ``e`` Student-t, so that an outlier keeps a fair density where ``σ`` is small. Its
        degrees of freedom are learnt between 2 and 8, as ``posterior_["df"]``.

    Examples
    --------
    >>> model = CPBART(copula=Heteroscedastic(n_variance_trees=40))
    """

    n_variance_trees: int = 20
    variance_spread: float = 1.0
    heavy_tails: bool = False

    @property
    def has_row_latents(self) -> bool:
        """Student-t noise has a precision for each row."""
        return self.heavy_tails

    @property
    def noise(self) -> Noise:
        """Normal or Student-t, with a variance forest."""
        n_trees = whole_number(self.n_variance_trees, "n_variance_trees", 1)
        return _noise(
            n_trees, self.variance_spread, one_of(self.heavy_tails, "heavy_tails", [False, True])
        )

    def steps(self) -> list[Step]:
        """Both forests, then ``c``, and then any degrees of freedom."""
        return [_draw_heavy, draw_c, draw_shape] if self.heavy_tails else [_draw_forests, draw_c]


def _few_df(coordinate: float) -> float:
    """At most 8, or a training table without outliers would leave none of the heavy tails."""
    return 2 + 6 / (1 + exp(-1 - 1.2 * coordinate))


@lru_cache(maxsize=8)
def _noise(n_trees: int, spread: float, heavy_tails: bool) -> Noise:
    if heavy_tails:
        return with_even_knots(
            Noise(t_logpdf, shape={"df": _few_df}, n_variance_trees=n_trees, variance_spread=spread)
        )
    return Noise(n_variance_trees=n_trees, variance_spread=spread)


def _draw_forests(chain: Chain) -> None:
    """f given σ is a regression with weights 1 / σ². Then σ is fitted to what f leaves."""
    v = chain.pseudo_response()
    scale = chain.scale()
    assert chain.variance_forest is not None and scale is not None
    copies = 1.0 if chain.weights is None else chain.weights
    chain.mean_forest.sweep(v, chain.c, copies / (scale * scale))
    chain.variance_forest.sweep(v - chain.mean_forest.fitted, chain.weights)


def _draw_heavy(chain: Chain) -> None:
    """The same given a precision λ for each row, under which the noise is N(0, σ² / λ)."""
    v = chain.pseudo_response()
    scale = chain.scale()
    assert chain.variance_forest is not None and scale is not None
    precisions = draw_precisions(chain, (v - chain.mean_forest.fitted) / scale)
    copies = 1.0 if chain.weights is None else chain.weights
    chain.mean_forest.sweep(v, chain.c, copies * precisions / (scale * scale))
    chain.variance_forest.sweep((v - chain.mean_forest.fitted) * np.sqrt(precisions), chain.weights)

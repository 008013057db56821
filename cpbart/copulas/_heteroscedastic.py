"""Normal noise whose scale is a second forest."""

from dataclasses import dataclass
from functools import lru_cache

from cpbart._noise.noise import Noise
from cpbart._sampler.algorithm import draw_c
from cpbart._sampler.chain import Chain
from cpbart._sampler.protocol import Step
from cpbart._utils.checks import whole_number
from cpbart._utils.parameters import HasParameters
from cpbart._utils.public import public


@public("cpbart.copulas")
@dataclass(frozen=True, kw_only=True)
class Heteroscedastic(HasParameters):
    """Noise ``σ(x) e``, with ``e`` standard normal and ``log σ²`` a second forest.

    Parameters
    ----------
    n_variance_trees : int, default=20
    variance_spread : float, default=1.0
        The prior variance of ``log σ²(x)``.

    Examples
    --------
    >>> model = CPBART(copula=Heteroscedastic(n_variance_trees=40))
    """

    n_variance_trees: int = 20
    variance_spread: float = 1.0
    has_row_latents = False

    @property
    def noise(self) -> Noise:
        """Normal, with a variance forest."""
        return _noise(
            whole_number(self.n_variance_trees, "n_variance_trees", 1), self.variance_spread
        )

    def steps(self) -> list[Step]:
        """Both forests, then ``c``."""
        return [_draw_forests, draw_c]


@lru_cache(maxsize=8)
def _noise(n_trees: int, spread: float) -> Noise:
    return Noise(n_variance_trees=n_trees, variance_spread=spread)


def _draw_forests(chain: Chain) -> None:
    """f given σ is a regression with weights 1 / σ². Then σ is fitted to what f leaves."""
    v = chain.pseudo_response()
    scale = chain.scale()
    assert chain.variance_forest is not None and scale is not None
    copies = 1.0 if chain.weights is None else chain.weights
    chain.mean_forest.sweep(v, chain.c, copies / (scale * scale))
    chain.variance_forest.sweep(v - chain.mean_forest.fitted, chain.weights)

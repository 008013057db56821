"""The paper's copula."""

from dataclasses import dataclass

from cpbart._noise.noise import Noise
from cpbart._sampler.algorithm import draw_c, draw_trees
from cpbart._sampler.chain import Step
from cpbart._utils.public import public


@public("cpbart.copulas")
@dataclass(frozen=True)
class Gaussian:
    """Standard normal noise: the copula process of Wenkel, Smith and Klein (2026).

    Examples
    --------
    >>> model = CPBART(copula=Gaussian())  # the same as copula="gaussian"
    """

    noise = Noise()
    has_row_latents = False

    def steps(self) -> list[Step]:
        """The trees, then ``c``."""
        return [draw_trees, draw_c]

"""The paper's copula."""

from dataclasses import dataclass

from cpbart.copulas._chain import Chain
from cpbart.copulas._noise import Noise
from cpbart.copulas._protocol import Step
from cpbart.copulas._steps import draw_c


@dataclass(frozen=True)
class Gaussian:
    """Standard normal noise: the copula process of Wenkel, Smith and Klein (2026)."""

    noise = Noise()
    has_row_latents = False

    def steps(self) -> list[Step]:
        """The trees, then ``c``."""
        return [_draw_trees, draw_c]


def _draw_trees(chain: Chain) -> None:
    chain.mean_forest.sweep(chain.pseudo_response(), chain.c, chain.weights)

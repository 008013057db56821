"""Student-t noise."""

from dataclasses import dataclass
from math import exp

import numpy as np

from cpbart._noise.noise import Noise, with_even_knots
from cpbart._sampler.algorithm import draw_c
from cpbart._sampler.chain import Chain, Step
from cpbart._sampler.metropolis import draw_shape
from cpbart._utils.public import public
from cpbart._utils.types import Floats
from cpbart.copulas._variates import standard_gamma


def t_logpdf(noise: Floats, df: float) -> Floats:
    return -0.5 * (df + 1) * np.log1p(noise * noise / df)


def df_of(coordinate: float) -> float:
    return 2 + exp(2 + 1.2 * coordinate)


@public("cpbart.copulas")
@dataclass(frozen=True)
class StudentT:
    """Student-t noise. Its degrees of freedom are learnt, as ``posterior_["df"]``.

    Examples
    --------
    >>> model = CPBART(copula=StudentT())  # the same as copula="student_t"
    """

    noise = with_even_knots(Noise(t_logpdf, shape={"df": df_of}))

    def steps(self) -> list[Step]:
        """A precision for each row and the trees, then ``c``, then ``df``."""
        return [_draw_trees, draw_c, draw_shape]


def draw_precisions(chain: Chain, noise: Floats) -> Floats:
    """The noise is N(0, 1 / λ), and given the noise λ is Gamma((df + 1)/2, (df + noise²)/2)."""
    df = chain.shape["df"]
    return 2 * standard_gamma(chain.rng, (df + 1) / 2, len(noise)) / (df + noise * noise)


def _draw_trees(chain: Chain) -> None:
    v = chain.pseudo_response()
    precisions = draw_precisions(chain, v - chain.mean_forest.fitted)
    if chain.weights is not None:
        precisions *= chain.weights
    chain.mean_forest.sweep(v, chain.c, precisions)

"""Student-t noise."""

from dataclasses import dataclass
from math import exp

import numpy as np

from cpbart._noise.noise import Noise
from cpbart._sampler.algorithm import draw_c
from cpbart._sampler.chain import Chain
from cpbart._sampler.metropolis import draw_shape
from cpbart._sampler.protocol import Step
from cpbart._utils.public import public
from cpbart._utils.types import Floats
from cpbart.copulas._variates import standard_gamma


def _logpdf(noise: Floats, df: float) -> Floats:
    return -0.5 * (df + 1) * np.log1p(noise * noise / df)


def _df(coordinate: float) -> float:
    return 2 + exp(2 + 1.2 * coordinate)


@public("cpbart.copulas")
@dataclass(frozen=True)
class StudentT:
    """Student-t noise. Its degrees of freedom are learnt, as ``posterior_["df"]``.

    Examples
    --------
    >>> model = CPBART(copula=StudentT())  # the same as copula="student_t"
    """

    noise = Noise(_logpdf, shape={"df": _df})

    def steps(self) -> list[Step]:
        """A precision for each row and the trees, then ``c``, then ``df``."""
        return [_draw_trees, draw_c, draw_shape]


def _draw_trees(chain: Chain) -> None:
    """The noise is N(0, 1 / λ), and given the noise λ is Gamma((df + 1)/2, (df + noise²)/2)."""
    v = chain.pseudo_response()
    df = chain.shape["df"]
    noise = v - chain.mean_forest.fitted
    precisions = 2 * standard_gamma(chain.rng, (df + 1) / 2, len(v)) / (df + noise * noise)
    chain.mean_forest.sweep(
        v, chain.c, precisions if chain.weights is None else precisions * chain.weights
    )

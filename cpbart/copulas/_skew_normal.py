"""Skew-normal noise."""

from dataclasses import dataclass
from math import sqrt, tanh

import numpy as np
from scipy.special import log_ndtr

from cpbart._noise.noise import Noise, with_even_knots
from cpbart._sampler.algorithm import draw_c
from cpbart._sampler.chain import Chain, Step
from cpbart._sampler.metropolis import draw_shape
from cpbart._utils.public import public
from cpbart._utils.types import Floats
from cpbart.copulas._variates import truncated_normal


def _logpdf(noise: Floats, delta: float) -> Floats:
    return log_ndtr(noise * delta / sqrt(1 - delta * delta)) - 0.5 * noise * noise


def _delta(coordinate: float) -> float:
    return tanh(coordinate)


@public("cpbart.copulas")
@dataclass(frozen=True)
class SkewNormal:
    """Noise ``δ|u| + √(1 - δ²) e``. The skewness is learnt, as ``posterior_["delta"]``.

    Examples
    --------
    >>> model = CPBART(copula=SkewNormal())  # the same as copula="skew_normal"
    """

    noise = with_even_knots(Noise(_logpdf, shape={"delta": _delta}))

    def steps(self) -> list[Step]:
        """``|u|`` for each row and the trees, then ``c``, then ``δ``."""
        return [_draw_trees, draw_c, draw_shape]


def _draw_trees(chain: Chain) -> None:
    v = chain.pseudo_response()
    delta = chain.shape["delta"]
    variance = 1 - delta * delta
    # Given the noise, |u| is N(δ noise, 1 - δ²) cut at 0. Here it is in its own deviations.
    centre = (v - chain.mean_forest.fitted) * (delta / sqrt(variance))
    folded = centre + truncated_normal(chain.rng, -centre, np.inf)
    copies = 1.0 if chain.weights is None else chain.weights
    chain.mean_forest.sweep(v - delta * sqrt(variance) * folded, chain.c, copies / variance)

"""Skew-normal noise."""

from dataclasses import dataclass
from math import sqrt, tanh

import numpy as np
from scipy.special import log_ndtr

from cpbart._checks import Floats
from cpbart.copulas._chain import Chain
from cpbart.copulas._noise import Noise
from cpbart.copulas._protocol import Step
from cpbart.copulas._steps import draw_c, draw_shape
from cpbart.copulas._variates import truncated_normal


def _logpdf(noise: Floats, delta: float) -> Floats:
    return log_ndtr(noise * delta / sqrt(1 - delta * delta)) - 0.5 * noise * noise


def _delta(coordinate: float) -> float:
    return tanh(coordinate)


@dataclass(frozen=True)
class SkewNormal:
    """Noise ``δ|u| + √(1 - δ²) e``. The skewness is learnt, as ``posterior_["delta"]``."""

    noise = Noise(_logpdf, shape={"delta": _delta})

    def steps(self) -> list[Step]:
        """``|u|`` for each row and the trees, then ``c``, then ``δ``."""
        return [_draw_trees, draw_c, draw_shape]


def _draw_trees(chain: Chain) -> None:
    v, delta = chain.pseudo_response(), chain.shape["delta"]
    variance = 1 - delta * delta
    # Given the noise, |u| is N(δ noise, 1 - δ²) cut at 0. Here it is in its own deviations.
    centre = (v - chain.mean_forest.fitted) * (delta / sqrt(variance))
    folded = centre + truncated_normal(chain.rng, -centre, np.inf)
    copies = 1.0 if chain.weights is None else chain.weights
    chain.mean_forest.sweep(v - delta * sqrt(variance) * folded, chain.c, copies / variance)

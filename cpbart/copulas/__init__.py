"""The copula processes, and the pieces that a new one is made of."""

from cpbart.copulas._chain import Chain
from cpbart.copulas._forests import MeanForest, VarianceForest
from cpbart.copulas._gaussian import Gaussian
from cpbart.copulas._heteroscedastic import Heteroscedastic
from cpbart.copulas._leapfrog import HMC
from cpbart.copulas._noise import Noise
from cpbart.copulas._protocol import Copula
from cpbart.copulas._skew_normal import SkewNormal
from cpbart.copulas._steps import draw_c, draw_shape
from cpbart.copulas._student_t import StudentT
from cpbart.copulas._variates import standard_gamma, truncated_normal

__all__ = [
    "HMC",
    "Chain",
    "Copula",
    "Gaussian",
    "Heteroscedastic",
    "MeanForest",
    "Noise",
    "SkewNormal",
    "StudentT",
    "VarianceForest",
    "draw_c",
    "draw_shape",
    "standard_gamma",
    "truncated_normal",
]

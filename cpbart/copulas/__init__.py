"""The copula processes, and the pieces that a new one is made of."""

from cpbart._forest.forests import MeanForest, VarianceForest
from cpbart._noise.noise import Noise
from cpbart._sampler.algorithm import draw_c
from cpbart._sampler.chain import Chain, Copula
from cpbart._sampler.hmc import HMC
from cpbart._sampler.metropolis import draw_shape
from cpbart.copulas._gaussian import Gaussian
from cpbart.copulas._heteroscedastic import Heteroscedastic
from cpbart.copulas._skew_normal import SkewNormal
from cpbart.copulas._stack import Stack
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
    "Stack",
    "StudentT",
    "VarianceForest",
    "draw_c",
    "draw_shape",
    "standard_gamma",
    "truncated_normal",
]

"""The probabilities of unordered classes, of which the one with the largest utility wins.

With utilities  μₖ + e,  class k has the probability  ∫ φ(u − μₖ) Π_{l≠k} Φ(u − μₗ) du.
"""

import numpy as np
from scipy.special import log_ndtr, softmax

from cpbart._noise.tabulate import normal_logpdf
from cpbart._utils.types import Floats

# Above the largest μ. The integrands are smooth bells, for which even steps are precise.
_NODES = np.arange(-5.4, 5.5, 0.6)


def class_probabilities(means: Floats) -> Floats:
    """From the utilities' means, by (..., class)."""
    below_top = means - means.max(axis=-1, keepdims=True)
    gaps = _NODES - below_top[..., None].clip(-30, 0)
    log_cdfs = log_ndtr(gaps)
    logs = normal_logpdf(gaps) + log_cdfs.sum(axis=-2, keepdims=True) - log_cdfs
    return softmax(logs, axis=(-2, -1)).sum(axis=-1)


def offsets_for(shares: Floats) -> Floats:
    """The means of the utilities that give the classes these probabilities."""
    offsets = np.zeros(len(shares))
    for _ in range(200):
        offsets += 0.2 * np.log(shares / class_probabilities(offsets)).clip(-5, 5)
    return offsets - shares @ offsets

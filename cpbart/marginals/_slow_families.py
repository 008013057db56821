"""SciPy's continuous families that integrate or search for every point."""

import warnings
from collections.abc import Collection

import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.special import ndtr, ndtri

from cpbart._utils.types import Floats, Foreign

# One prediction, or one search for the best fit, would take minutes or more.
TOO_SLOW_TO_EVALUATE = ("levy_stable", "studentized_range", "kstwo", "poisson_binom")
TOO_SLOW_TO_FIT = (*TOO_SLOW_TO_EVALUATE, "ksone", "irwinhall")


def refuse_if_too_slow(law: Foreign, names: Collection[str], task: str) -> None:
    name = getattr(getattr(law, "dist", law), "name", None)
    if name in names:
        raise ValueError(
            f"marginal is SciPy's {name}, which is too slow to {task}. Choose another family, or "
            "fit marginal='kde' to a large sample from this one."
        )


class _Inverse:
    """The quantiles, interpolated between points of the cdf. They are flat past ±7 in scores."""

    def __init__(self, scores: Floats, values: Floats, ends: tuple[float, float]) -> None:
        self._curve = PchipInterpolator(scores, values, extrapolate=False)
        self._reach = (scores[0], scores[-1])
        self._ends = ends

    def _at(self, scores: Floats) -> Floats:
        inside = self._curve(np.clip(scores, *self._reach))
        return np.where(np.isinf(scores), np.where(scores < 0, *self._ends), inside)

    def ppf(self, q: Floats) -> Floats:
        return self._at(ndtri(q))

    def isf(self, q: Floats) -> Floats:
        return self._at(-ndtri(q))


def tabulated_inverse(law: Foreign) -> _Inverse:
    """For a law with no formula for its ppf: a few true quantiles, and its cdf between them."""
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")  # SciPy's integrals complain in the far tails
        anchors = []
        for level in ndtr(np.linspace(-7, 7, 29)):
            try:
                anchors.append(float(law.ppf(level)))
            except (ValueError, RuntimeError, OverflowError):
                continue
        rising = np.unique([value for value in anchors if np.isfinite(value)])
        if len(rising) < 5:
            raise ValueError("marginal must be a single distribution with valid parameters.")
        n_points = 64 * (len(rising) - 1) + 1
        values = np.interp(np.linspace(0, len(rising) - 1, n_points), range(len(rising)), rising)
        scores = ndtri(law.cdf(values))
    values = values[np.isfinite(scores)]
    scores = scores[np.isfinite(scores)]
    is_rising = np.r_[True, scores[1:] > np.maximum.accumulate(scores)[:-1]]
    return _Inverse(scores[is_rising], values[is_rising], law.support())

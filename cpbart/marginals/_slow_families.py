"""Stand-ins for the methods that SciPy works out by a sum, an integral or a search a point."""

import warnings
from collections.abc import Callable, Collection

import numpy as np
from scipy import stats
from scipy.interpolate import PchipInterpolator
from scipy.special import ndtr, ndtri

from cpbart._utils.types import Floats, Foreign, Mask

# One prediction, or one search for the best fit, would take minutes or more.
TOO_SLOW_TO_EVALUATE = ("levy_stable", "studentized_range", "kstwo", "poisson_binom")
TOO_SLOW_TO_FIT = (*TOO_SLOW_TO_EVALUATE, "ksone", "irwinhall")
_MAX_TABLE = 2**20


def refuse_if_too_slow(dist: Foreign, names: Collection[str], task: str) -> None:
    name = getattr(getattr(dist, "dist", dist), "name", None)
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


def tabulated_inverse(dist: Foreign) -> _Inverse:
    """Where there is no formula for the ppf: a few true quantiles, and the cdf between them."""
    # SciPy's integrals complain in the far tails.
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        anchors = []
        for level in ndtr(np.linspace(-7, 7, 29)):
            try:
                anchors.append(float(dist.ppf(level)))
            except (ValueError, RuntimeError, OverflowError):
                continue
        rising = np.unique([value for value in anchors if np.isfinite(value)])
        if len(rising) < 5:
            raise ValueError("marginal must be a single distribution with valid parameters.")
        n_points = 64 * (len(rising) - 1) + 1
        values = np.interp(np.linspace(0, len(rising) - 1, n_points), range(len(rising)), rising)
        scores = ndtri(dist.cdf(values))
    values = values[np.isfinite(scores)]
    scores = scores[np.isfinite(scores)]
    is_rising = np.r_[True, scores[1:] > np.maximum.accumulate(scores)[:-1]]
    return _Inverse(scores[is_rising], values[is_rising], dist.support())


def is_generic(dist: Foreign, method: str) -> bool:
    """Whether a classic distribution leaves this method to SciPy's slow fallback."""
    kind = type(getattr(dist, "dist", dist))
    base = stats.rv_discrete if issubclass(kind, stats.rv_discrete) else stats.rv_continuous
    return getattr(kind, f"_{method}") is getattr(base, f"_{method}")


class SummedSteps:
    """The cdf from one running sum of the pmf, and a power tail past the end of that sum."""

    def __init__(self, dist: Foreign) -> None:
        self._first, last = map(float, dist.support())
        length = 256
        while True:
            points = self._first + np.arange(min(length, last - self._first + 1))
            masses = dist.pmf(points)
            is_spent = masses.sum() > 0.5 and masses[-1] < 1e-300
            if is_spent or points[-1] == last or length >= _MAX_TABLE:
                break
            length *= 16
        if not masses.sum() > 0.9:
            raise ValueError("marginal is spread over too many whole numbers to be summed.")

        # If the mass falls like k^−(α + 1), the rest adds up to about k / α times the last one.
        self._index = np.inf
        if points[-1] < last and masses[-1] > 0:
            self._index = max(np.log2(masses[len(masses) // 2 - 1] / masses[-1]) - 1, 1e-3)
        rest = masses[-1] * len(masses) / self._index
        rest = rest if rest < 1e-9 else max(1 - masses.sum(), 0)
        self._below = np.r_[0, np.cumsum(masses)]
        self._above = np.r_[np.cumsum(masses[::-1])[::-1], 0] + rest

    def _n_passed(self, y: Floats) -> Floats:
        return np.maximum(np.floor(y - self._first) + 1, 0)

    def sf(self, y: Floats) -> Floats:
        n_passed = self._n_passed(y)
        length = len(self._above) - 1
        tabulated = self._above[np.minimum(n_passed, length).astype(int)]
        return np.minimum(tabulated * np.maximum(n_passed / length, 1) ** -self._index, 1)

    def cdf(self, y: Floats) -> Floats:
        below = self._below[np.minimum(self._n_passed(y), len(self._below) - 1).astype(int)]
        return np.where(below < 0.5, below, 1 - self.sf(y))


def least_step(holds: Callable[[Floats], Mask], first: float, last: float, size: int) -> Floats:
    """For each of `size` rising conditions, the least of first, first + 1, ... that meets it."""
    # Bisection on the log of the distance, and then on the distance itself.
    low = np.full(size, -1.0)
    high = np.full(size, min(last - first, 1e300))
    while True:
        is_wide = high > 4 * (low + 2)
        middle = np.floor(np.where(is_wide, np.sqrt(low + 2) * np.sqrt(high), (low + high) / 2))
        is_open = (low < middle) & (middle < high)
        if not is_open.any():
            break
        is_met = holds(first + middle)
        high = np.where(is_open & is_met, middle, high)
        low = np.where(is_open & ~is_met, middle, low)
    return np.where(high >= 1e300, np.inf, first + high)

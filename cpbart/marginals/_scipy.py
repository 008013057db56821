"""SciPy's two generations of distributions: telling them apart, calling them, describing them."""

import copyreg
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import stats

from cpbart._utils.types import Floats, Foreign, Mask, Saved
from cpbart.marginals._slow_families import (
    TOO_SLOW_TO_EVALUATE,
    SummedSteps,
    is_generic,
    least_step,
    refuse_if_too_slow,
    tabulated_inverse,
)

FAMILIES = (stats.rv_continuous, stats.rv_discrete)
# The newer classes that SciPy names, with their parameters.
_NEWER = {"Normal": ("mu", "sigma"), "Uniform": ("a", "b"), "Binomial": ("n", "p"), "Logistic": ()}


def is_scipy_distribution(candidate: Foreign) -> bool:
    if isinstance(candidate, FAMILIES):
        return True
    # A user's marginal may well keep a SciPy family in an attribute named `dist`.
    if isinstance(candidate, type) or hasattr(candidate, "fit"):
        return False
    is_newer = all(hasattr(candidate, name) for name in ("icdf", "iccdf", "ccdf", "logpdf"))
    return is_newer or isinstance(getattr(candidate, "dist", None), FAMILIES)


def is_family(dist: Foreign) -> bool:
    """Whether it has parameters to fit. A histogram or a table of values is complete as it is."""
    is_complete = isinstance(dist, stats.rv_histogram) or hasattr(dist, "xk")
    return isinstance(dist, FAMILIES) and not is_complete


def describe(distribution: Foreign) -> str:
    if isinstance(distribution, FAMILIES):
        return str(distribution.name)
    if not hasattr(distribution, "dist"):
        return " ".join(str(distribution).split())
    arguments = [f"{float(value):.4g}" for value in distribution.args]
    arguments += [f"{name}={float(value):.4g}" for name, value in distribution.kwds.items()]
    return f"{distribution.dist.name}({', '.join(arguments)})"


def _is_named_family(family: Foreign) -> bool:
    original = getattr(stats, str(getattr(family, "name", "")), None)
    return isinstance(family, FAMILIES) and type(family) is type(original)


def scipy_to_saved(dist: Foreign) -> Saved | None:
    """The name and parameters of a distribution that SciPy names; None for anything else."""
    if _is_named_family(dist):
        return {"name": dist.name}
    if _is_named_family(getattr(dist, "dist", None)) and not hasattr(dist, "fit"):
        return {"name": dist.dist.name, "arguments": list(dist.args), "keywords": dict(dist.kwds)}
    is_of_scipy = type(dist).__module__.startswith("scipy.")
    for name, parameters in _NEWER.items():
        if isinstance(dist, getattr(stats, name, ())) and is_of_scipy:
            keywords = {parameter: getattr(dist, parameter) for parameter in parameters}
            return {"name": name, "arguments": [], "keywords": keywords}
    return None


def scipy_from_saved(saved: Saved) -> Foreign:
    family = getattr(stats, saved["name"])
    if not (saved["name"] in _NEWER or isinstance(family, FAMILIES)):
        raise ValueError(f"{saved['name']} is no SciPy distribution")
    return family(*saved["arguments"], **saved["keywords"]) if "keywords" in saved else family


def _reduce_normal(dist: Foreign) -> tuple:
    return partial(stats.Normal, mu=dist.mu, sigma=dist.sigma), ()


# SciPy's own copy or pickle of a Normal comes back as N(0, 1). A search copies its candidates
# before we see them, so the cure cannot wait until the distribution is in our hands.
copyreg.pickle(stats.Normal, _reduce_normal)


class SciPyDistribution:
    """One set of method names for both generations of SciPy's distributions."""

    def __init__(self, distribution: Foreign, *, by_row: bool = False) -> None:
        """`by_row` allows arrays as its parameters."""
        self.distribution = distribution
        self.is_classic = not hasattr(distribution, "icdf")
        kind = type(getattr(distribution, "dist", distribution))
        names = {base.__name__ for base in kind.__mro__}
        self.is_discrete = not names.isdisjoint({"rv_discrete", "DiscreteDistribution"})
        refuse_if_too_slow(distribution, TOO_SLOW_TO_EVALUATE, "evaluate")
        self.first, self.last = (np.asarray(end, float) for end in distribution.support())

        # What stands in for the methods that SciPy would work out point by point.
        self._cdf_source = distribution
        self._inverse = None
        self._searches = False
        if by_row:
            if np.isnan(self.first).any():
                raise ValueError(
                    "The marginal's given(X) gave a distribution whose parameters are NaN or "
                    "impossible. X has NaN for a missing value, and is below 0 for a new level."
                )
            return
        if self.first.shape != () or not self.first <= self.last:
            raise ValueError("marginal must be a single distribution with valid parameters.")
        if self.is_classic and self.is_discrete and np.isfinite(self.first):
            self._searches = is_generic(distribution, "ppf")
            if is_generic(distribution, "cdf"):
                self._cdf_source = SummedSteps(distribution)
        elif self.is_classic and not self.is_discrete and is_generic(distribution, "ppf"):
            self._inverse = tabulated_inverse(distribution)
        if not np.isfinite(self.ppf(np.array(0.5))):
            raise ValueError("marginal must be a single distribution with valid parameters.")

    def to_saved(self) -> Saved:
        return {"distribution": self.distribution}

    @np.errstate(all="ignore")
    def _call(self, source: Foreign, classic: str, newer: str, x: Floats) -> Floats:
        return getattr(source, classic if self.is_classic else newer)(x)

    def _step(self, y: Floats) -> Floats:
        """Some discrete distributions interpolate their cdf between their values."""
        if not self.is_discrete or hasattr(
            getattr(self.distribution, "dist", self.distribution), "xk"
        ):
            return y
        shift = np.where(np.isfinite(self.first), self.first, 0) % 1
        return np.floor(y - shift) + shift

    def cdf(self, y: Floats) -> Floats:
        return self._call(self._cdf_source, "cdf", "cdf", self._step(y))

    def sf(self, y: Floats) -> Floats:
        return self._call(self._cdf_source, "sf", "ccdf", self._step(y))

    def ppf(self, q: Floats) -> Floats:
        if self._searches:
            return self._search(lambda y: self.cdf(y) >= q.ravel(), q == 1)
        # At 0, a classic discrete distribution answers one below its support.
        y = self._call(self._inverse or self.distribution, "ppf", "icdf", q)
        return np.maximum(y, self.first)

    def isf(self, q: Floats) -> Floats:
        if self._searches:
            return self._search(lambda y: self.sf(y) <= q.ravel(), q == 0)
        y = self._call(self._inverse or self.distribution, "isf", "iccdf", q)
        return np.maximum(y, self.first)

    def _search(self, holds: Callable[[Floats], Mask], is_last: Mask) -> Floats:
        found = least_step(holds, float(self.first), float(self.last), is_last.size)
        return np.where(is_last, self.last, found.reshape(is_last.shape))

    def pmf(self, y: Floats) -> Floats:
        return np.exp(self.logpdf(y)) if self.is_discrete else np.zeros_like(y)

    def logpdf(self, y: Floats) -> Floats:
        method = "logpmf" if self.is_discrete else "logpdf"
        return np.where(np.isinf(y), -np.inf, self._call(self.distribution, method, method, y))

    def mean(self) -> float:
        return float(self.distribution.mean())

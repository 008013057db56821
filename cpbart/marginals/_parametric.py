"""SciPy's distributions as marginals."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from cpbart._checks import Floats
from cpbart.marginals._base import BuiltInMarginal
from cpbart.marginals._likelihood import fit_family
from cpbart.marginals._sample import Sample

FAMILIES = (stats.rv_continuous, stats.rv_discrete)


def is_scipy_distribution(candidate: Any) -> bool:
    classic = isinstance(candidate, FAMILIES) or isinstance(getattr(candidate, "dist", 0), FAMILIES)
    newer = all(hasattr(candidate, name) for name in ("icdf", "iccdf", "ccdf", "logpdf"))
    return not isinstance(candidate, type) and (classic or newer) and not _is_wrapper(candidate)


def _is_wrapper(candidate: Any) -> bool:
    """A user's marginal may well keep a SciPy family in an attribute named `dist`."""
    return hasattr(candidate, "fit") and not isinstance(candidate, FAMILIES)


def describe(distribution: Any) -> str:
    if isinstance(distribution, FAMILIES):
        return str(distribution.name)
    if not hasattr(distribution, "dist"):
        return " ".join(str(distribution).split())
    arguments = [f"{float(value):.4g}" for value in distribution.args]
    arguments += [f"{name}={float(value):.4g}" for name, value in distribution.kwds.items()]
    return f"{distribution.dist.name}({', '.join(arguments)})"


class SciPyLaw:
    """One set of method names for both generations of SciPy's distributions."""

    def __init__(self, distribution: Any) -> None:
        self.distribution = distribution
        self.is_classic = not hasattr(distribution, "icdf")
        median = np.asarray(self._call("ppf", "icdf", np.array(0.5)))
        if median.shape != () or not np.isfinite(median):
            raise ValueError("marginal must be a single distribution with valid parameters.")
        self.is_discrete = hasattr(distribution, "pmf") and distribution.pmf(median) > 0

    @np.errstate(all="ignore")
    def _call(self, classic: str, newer: str, x: Floats) -> Floats:
        return getattr(self.distribution, classic if self.is_classic else newer)(x)

    def _step(self, y: Floats) -> Floats:
        """The newer discrete laws interpolate their cdf between the whole numbers."""
        return np.floor(y) if self.is_discrete and not self.is_classic else y

    def cdf(self, y: Floats) -> Floats:
        return self._call("cdf", "cdf", self._step(y))

    def sf(self, y: Floats) -> Floats:
        return self._call("sf", "ccdf", self._step(y))

    def ppf(self, q: Floats) -> Floats:
        # At 0, a classic discrete law answers one below its support.
        return np.maximum(self._call("ppf", "icdf", q), self.distribution.support()[0])

    def isf(self, q: Floats) -> Floats:
        return np.maximum(self._call("isf", "iccdf", q), self.distribution.support()[0])

    def pmf(self, y: Floats) -> Floats:
        return np.exp(self.logpdf(y)) if self.is_discrete else np.zeros_like(y)

    def logpdf(self, y: Floats) -> Floats:
        method = "logpmf" if self.is_discrete else "logpdf"
        return np.where(np.isinf(y), -np.inf, self._call(method, method, y))


class Parametric(BuiltInMarginal):
    """A SciPy distribution, continuous or discrete.

    ``CPBART(marginal=distribution)`` is short for this.

    Parameters
    ----------
    distribution : SciPy distribution
        A family such as ``stats.gamma`` is fitted by maximum likelihood. A frozen one, such
        as ``stats.gamma(2)`` or ``stats.Normal()``, is used as it is.

    Attributes
    ----------
    distribution_ : SciPy distribution
        The frozen distribution in use.
    """

    def __init__(self, distribution: Any) -> None:
        self.distribution = distribution

    @property
    def distribution_(self) -> Any:
        return self._law.distribution

    def fit(self, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Fit a family to ``y``. A weight counts copies of its row."""
        sample, law, how = Sample.of(y, sample_weight), self.distribution, "as given"
        if not is_scipy_distribution(law):
            raise TypeError(f"distribution must be a SciPy distribution; got {law!r}.")
        # A histogram or a table of values is a "family" that is complete as it is.
        if isinstance(law, FAMILIES) and not (
            isinstance(law, stats.rv_histogram) or hasattr(law, "xk")
        ):
            law, how = fit_family(law, sample), "fitted by maximum likelihood"
        self._law = SciPyLaw(law)
        self._summary = f"SciPy's {describe(law)}, {how}"
        return self

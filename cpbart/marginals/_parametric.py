"""SciPy's distributions as marginals."""

from typing import Self

from numpy.typing import ArrayLike

from cpbart._utils.public import public
from cpbart._utils.types import Foreign, Saved
from cpbart.marginals._base import BuiltInMarginal
from cpbart.marginals._likelihood import fit_censored_family, fit_family
from cpbart.marginals._sample import Sample
from cpbart.marginals._scipy import SciPyDistribution, describe, is_family, is_scipy_distribution
from cpbart.marginals._turnbull import Intervals


@public("cpbart.marginals")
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

    Examples
    --------
    >>> from scipy import stats
    >>> Parametric(stats.norm).fit([1.0, 3.0])
    SciPy's norm(loc=2, scale=1), fitted by maximum likelihood
    """

    def __init__(self, distribution: Foreign) -> None:
        self.distribution = distribution

    def _distribution_from_saved(self, saved: Saved) -> SciPyDistribution:
        return SciPyDistribution(saved["distribution"])

    @property
    def distribution_(self) -> Foreign:
        """The frozen distribution in use."""
        return self._dist.distribution

    def fit(self, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Fit a family to ``y``.

        Parameters
        ----------
        y : array-like of shape (n_rows,)
        sample_weight : array-like of shape (n_rows,), optional
            A weight counts copies of its row.

        Returns
        -------
        self
        """
        sample = Sample.of(y, sample_weight)
        dist = self.distribution
        how = "as given"
        if not is_scipy_distribution(dist):
            raise TypeError(f"distribution must be a SciPy distribution; got {dist!r}.")
        if is_family(dist):
            dist = fit_family(dist, sample)
            how = "fitted by maximum likelihood"
        self._dist = SciPyDistribution(dist)
        self._summary = f"SciPy's {describe(dist)}, {how}"
        return self

    def fit_censored(
        self, low: ArrayLike, high: ArrayLike, sample_weight: ArrayLike | None = None
    ) -> Self:
        """Fit a family to responses that lie from ``low`` to ``high``, by maximum likelihood.

        Parameters
        ----------
        low, high : array-like of shape (n_rows,)
            As for `cpbart.censored`.
        sample_weight : array-like of shape (n_rows,), optional

        Returns
        -------
        self
        """
        intervals = Intervals.of(low, high, sample_weight)
        if not is_family(self.distribution):
            return self.fit(intervals.ends)
        dist = fit_censored_family(self.distribution, intervals)
        self._dist = SciPyDistribution(dist)
        self._summary = f"SciPy's {describe(dist)}, fitted by the censored likelihood"
        return self

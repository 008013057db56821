"""What the transport map asks of a marginal."""

from typing import Protocol, Self, runtime_checkable

from cpbart._utils.public import public
from cpbart._utils.types import Floats


@public("cpbart.marginals")
@runtime_checkable
class Marginal(Protocol):
    """The distribution of the response on its own. Any object with these four methods is one.

    Each method after `fit` takes a 1-D array and returns one of the same shape.

    Notes
    -----
    Optional: ``sf`` and ``isf``, for a precise upper tail; ``pmf``, the mass of an atom
    and 0 elsewhere; a ``sample_weight`` argument to `fit`; and
    ``fit_censored(low, high, sample_weight=None)``, for responses that lie in intervals.
    `cpbart.testing.check_marginal` tests an implementation.

    A marginal may leave out ``ppf``, or both ``cdf`` and ``logpdf``. The fitted copy is given them.

    One that depends on the row has ``columns``, ``fit(y, X)`` and ``given(X)`` instead. The last
    returns a distribution with these methods, which broadcast with the rows last.

    Examples
    --------
    >>> isinstance(KDE(), Marginal)
    True
    """

    def fit(self, y: Floats) -> Self:
        """Learn from the training responses, and return the marginal itself."""

    def cdf(self, y: Floats) -> Floats:
        """The probability of a response at or below ``y``."""

    def ppf(self, q: Floats) -> Floats:
        """The least response whose cdf reaches ``q``."""

    def logpdf(self, y: Floats) -> Floats:
        """The log density; ``-inf`` outside the support."""

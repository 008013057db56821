"""What the transport map asks of a marginal that depends on the row."""

from inspect import signature
from types import SimpleNamespace

from cpbart._utils.types import Floats, Foreign
from cpbart.marginals._inverse import complete, lacking_methods
from cpbart.marginals._negative_binomial import NegativeBinomial
from cpbart.marginals._scipy import SciPyDistribution, is_scipy_distribution

METHODS = ("cdf", "ppf", "logpdf", "sf", "isf", "pmf")


def depends_on_row(marginal: Foreign) -> bool:
    return not isinstance(marginal, type) and callable(getattr(marginal, "given", None))


def distribution_given(marginal: Foreign, X: Floats) -> Foreign:
    """With every method that the transport map needs. It is given a copy, which it may change."""
    return completed(marginal.given(X.copy()))


def completed(dist: Foreign) -> Foreign:
    if isinstance(dist, NegativeBinomial):
        return dist
    if is_scipy_distribution(dist):
        return SciPyDistribution(dist, by_row=True)
    if lacking := lacking_methods(dist):
        raise TypeError(
            f"The marginal's given(X) must return a distribution, and {dist!r} lacks {lacking[0]}."
        )
    own = SimpleNamespace(**{name: getattr(dist, name) for name in METHODS if hasattr(dist, name)})
    complete(own)
    return own


def asked_for(method: Foreign, **offered: Foreign) -> dict[str, Foreign]:
    """Those of the keywords that a method names."""
    parameters = signature(method).parameters
    return {name: value for name, value in offered.items() if name in parameters}

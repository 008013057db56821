"""SciPy's two generations of distributions: telling them apart, calling them, describing them."""

import numpy as np
from scipy import stats

from cpbart._utils.types import Floats, Foreign, State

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


def law_to_state(law: Foreign) -> State | None:
    """The name and parameters of a distribution that SciPy names; None for anything else."""
    if _is_named_family(law):
        return {"name": law.name}
    if _is_named_family(getattr(law, "dist", None)) and not hasattr(law, "fit"):
        return {"name": law.dist.name, "arguments": list(law.args), "keywords": dict(law.kwds)}
    for name, parameters in _NEWER.items():
        if isinstance(law, getattr(stats, name, ())) and type(law).__module__.startswith("scipy."):
            keywords = {parameter: getattr(law, parameter) for parameter in parameters}
            return {"name": name, "arguments": [], "keywords": keywords}
    return None


def law_from_state(state: State) -> Foreign:
    family = getattr(stats, state["name"])
    if not (state["name"] in _NEWER or isinstance(family, FAMILIES)):
        raise ValueError(f"{state['name']} is no SciPy distribution")
    return family(*state["arguments"], **state["keywords"]) if "keywords" in state else family


class SciPyLaw:
    """One set of method names for both generations of SciPy's distributions."""

    def __init__(self, distribution: Foreign) -> None:
        self.distribution = distribution
        self.is_classic = not hasattr(distribution, "icdf")
        median = np.asarray(self._call("ppf", "icdf", np.array(0.5)))
        if median.shape != () or not np.isfinite(median):
            raise ValueError("marginal must be a single distribution with valid parameters.")
        self.is_discrete = hasattr(distribution, "pmf") and distribution.pmf(median) > 0

    def to_state(self) -> State:
        return {"distribution": self.distribution}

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

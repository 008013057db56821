"""A copula's noise law, as a researcher states it."""

from collections.abc import Callable, Mapping

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr, ndtri

from cpbart._forest.variance_prior import VariancePrior
from cpbart._native.hmc import LOG_SIGNAL_RANGE
from cpbart._noise.family import NoiseFamily
from cpbart._noise.link import Link
from cpbart._noise.tabulate import normal_logpdf
from cpbart._utils import checks
from cpbart._utils.public import public
from cpbart._utils.types import Floats, State

RESERVED_NAMES = ("c", "log_likelihood")


class LinkedLaw:
    """The continuous law that a link makes of a standard normal."""

    def __init__(self, link: Link) -> None:
        self._link = link

    def cdf(self, x: ArrayLike) -> Floats:
        return ndtr(self._link.inverse(checks.points(x, "x"))[0])

    def logpdf(self, x: ArrayLike) -> Floats:
        scores, slopes = self._link.inverse(checks.points(x, "x"))
        return normal_logpdf(scores) + np.log(slopes)

    def ppf(self, q: ArrayLike) -> Floats:
        return self._link.forward(ndtri(checks.levels(q, "q")))[0][()]


@public("cpbart.copulas")
class Noise:
    """The law of ``ε`` in ``v = f(x) + σ(x) ε``. It builds the marginal of ``v`` numerically.

    Parameters
    ----------
    logpdf : callable, optional
        ``logpdf(e, **shape)`` for an array ``e``, up to a constant. The density must be
        positive everywhere, without jumps, and of a scale near 1. It may have several modes.
        The default is the standard normal.
    shape : mapping, optional
        For each of at most three parameters to learn, its name and a function that makes it
        from a *coordinate*. A coordinate's prior is the standard normal cut at ±4, so
        ``{"df": lambda t: 2 + np.exp(t)}`` gives ``df - 2`` a log-normal prior.
    n_variance_trees : int, default=0
        With more than 0, ``log σ²(x)`` is a second forest; otherwise ``σ`` is 1.
    variance_spread : float, default=1.0
        The prior variance of ``log σ²(x)``.

    Examples
    --------
    >>> laplace = Noise(lambda e: -np.abs(e))
    >>> print(laplace.marginal(signal_variance=1.0).cdf(0.0).round(3))
    0.5
    """

    def __init__(
        self,
        logpdf: Callable[..., ArrayLike] | None = None,
        *,
        shape: Mapping[str, Callable[[float], float]] | None = None,
        n_variance_trees: int = 0,
        variance_spread: float = 1.0,
    ) -> None:
        if logpdf is not None and not callable(logpdf):
            raise TypeError(f"logpdf must be a function; got {logpdf!r}.")
        functions = dict(shape or {})
        if len(functions) > (3 if logpdf else 0) or not all(
            isinstance(name, str) and name not in RESERVED_NAMES and callable(function)
            for name, function in functions.items()
        ):
            raise ValueError(
                "shape must map at most three arguments of logpdf to functions, and none may be "
                f"named one of {RESERVED_NAMES}; got {shape!r}."
            )
        has_forest = checks.whole_number(n_variance_trees, "n_variance_trees", 0) > 0
        prior = VariancePrior(n_variance_trees, variance_spread) if has_forest else None
        self._family = NoiseFamily(logpdf, functions, prior)

    @property
    def is_normal(self) -> bool:
        """Whether the noise is standard normal, with no variance forest."""
        return self._family.is_normal

    def marginal(self, signal_variance: float, **coordinates: float) -> LinkedLaw:
        """The prior law ``G`` of the pseudo-response.

        Parameters
        ----------
        signal_variance : float
            The variance ``m c`` of the sum of trees.
        **coordinates : float
            The coordinate of each shape parameter.

        Returns
        -------
        distribution
            With ``cdf``, ``ppf`` and ``logpdf``.
        """
        checks.number(signal_variance, "signal_variance", *np.exp(LOG_SIGNAL_RANGE))
        return LinkedLaw(self._family.link(signal_variance, coordinates))

    def __deepcopy__(self, memo: dict) -> "Noise":
        return self  # nothing changes but the tables, which are worth sharing

    def __getstate__(self) -> State:
        """The arguments, and the tables so far: a chain that travels need not build them again."""
        family = self._family
        arguments: State = {"logpdf": family.logpdf, "shape": dict(family.shape)}
        if family.variance_prior is not None:
            arguments["n_variance_trees"] = family.variance_prior.n_trees
            arguments["variance_spread"] = family.variance_prior.log_variance
        grids = {name: grid.to_state() for name, grid in family.grids.items()}
        others = {name: value for name, value in vars(self).items() if value is not family}
        is_uneven = vars(family).get("is_uneven")  # None until a table has been asked for
        return {
            "arguments": arguments,
            "grids": grids,
            "attributes": others,
            "is_uneven": is_uneven,
        }

    def __setstate__(self, state: State) -> None:
        Noise.__init__(self, **state["arguments"])
        vars(self).update(state["attributes"])
        # The pickles of the first releases hold even tables.
        if (is_uneven := state.get("is_uneven", False)) is not None:
            self._family.is_uneven = is_uneven
        for name, grid in self._family.grids.items():
            grid.add_nodes(state["grids"][name])


def with_even_knots(noise: Noise) -> Noise:
    """For a built-in law, whose tables are tested beforehand: it skips the trial of its knots."""
    family_of(noise).is_uneven = False
    return noise


def family_of(noise: Noise) -> NoiseFamily:
    return noise._family  # noqa: SLF001

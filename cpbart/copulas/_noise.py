"""A copula's noise law, and the marginal of the pseudo-response that follows from it."""

from collections.abc import Callable, Mapping, Sequence
from math import log
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr, ndtri

from cpbart import _checks, _rows
from cpbart._checks import Floats
from cpbart._hmc import LOG_SIGNAL_RANGE
from cpbart.copulas._grid import LawGrid
from cpbart.copulas._tabulate import convolved, normal_logpdf, tabulate
from cpbart.copulas._variance_prior import VariancePrior

COORDINATE_REACH = 4.0
_RESERVED = ("c", "log_likelihood")


class TabulatedLaw:
    """A continuous law on the whole line."""

    def __init__(self, table: Floats) -> None:
        self._table = table

    def cdf(self, x: ArrayLike) -> Floats:
        return ndtr(_rows.law_score(self._table, _checks.points(x, "x"))[0])

    def logpdf(self, x: ArrayLike) -> Floats:
        scores, slopes = _rows.law_score(self._table, _checks.points(x, "x"))
        return normal_logpdf(scores) + np.log(slopes)

    def ppf(self, q: ArrayLike) -> Floats:
        return _rows.law_quantile(self._table, ndtri(_checks.levels(q, "q")))[0][()]


class Noise:
    """The law of ``ε`` in ``v = f(x) + σ(x) ε``. It builds the marginal of ``v`` numerically.

    Parameters
    ----------
    logpdf : callable, optional
        ``logpdf(e, **shape)`` for an array ``e``, up to a constant. The density must be
        positive everywhere, smooth except perhaps at 0, and of a scale near 1. The default
        is the standard normal.
    shape : mapping, optional
        For each of at most three parameters to learn, its name and a function that makes it
        from a *coordinate*. A coordinate's prior is the standard normal cut at ±4, so
        ``{"df": lambda t: 2 + np.exp(t)}`` gives ``df - 2`` a log-normal prior.
    n_variance_trees : int, default=0
        With more than 0, ``log σ²(x)`` is a second forest; otherwise ``σ`` is 1.
    variance_spread : float, default=1.0
        The prior variance of ``log σ²(x)``.
    """

    def __init__(
        self,
        logpdf: Callable[..., Any] | None = None,
        *,
        shape: Mapping[str, Callable[[float], float]] | None = None,
        n_variance_trees: int = 0,
        variance_spread: float = 1.0,
    ) -> None:
        self._logpdf, self._shape = logpdf, dict(shape or {})
        if logpdf is not None and not callable(logpdf):
            raise TypeError(f"logpdf must be a function; got {logpdf!r}.")
        if len(self._shape) > (3 if logpdf else 0) or not all(
            isinstance(name, str) and name not in _RESERVED and callable(function)
            for name, function in self._shape.items()
        ):
            raise ValueError(
                "shape must map at most three arguments of logpdf to functions, and none may be "
                f"named one of {_RESERVED}; got {shape!r}."
            )
        has_forest = _checks.whole_number(n_variance_trees, "n_variance_trees", 0) > 0
        self._variance_prior = (
            VariancePrior(n_variance_trees, variance_spread) if has_forest else None
        )
        # None stands for a normal law, which needs no table.
        self._noises = None if logpdf is None else LawGrid(self._tabulate_noise)
        self._links = None if logpdf is None and not has_forest else LawGrid(self._tabulate_link)

    def __deepcopy__(self, memo: Any) -> "Noise":
        return self  # nothing changes but the tables, which are worth sharing

    def marginal(self, signal_variance: float, **coordinates: float) -> TabulatedLaw:
        """The prior law ``G`` of the pseudo-response, with ``cdf``, ``ppf`` and ``logpdf``.

        Parameters
        ----------
        signal_variance : float
            The variance ``m c`` of the sum of trees.
        **coordinates : float
            The coordinate of each shape parameter.
        """
        _checks.number(signal_variance, "signal_variance", *np.exp(LOG_SIGNAL_RANGE))
        if self._links is None:
            scores = _rows.KNOT_SCORES
            return TabulatedLaw(np.sqrt(1 + signal_variance) * np.array([scores, scores * 0 + 1]))
        return TabulatedLaw(self._links.at((log(signal_variance), *self._ordered(coordinates))))

    def _ordered(self, coordinates: Mapping[str, float]) -> tuple[float, ...]:
        if coordinates.keys() != self._shape.keys():
            raise ValueError(
                f"The coordinates must be {list(self._shape)}; got {list(coordinates)}."
            )
        ordered = tuple([float(coordinates[name]) for name in self._shape])
        if not all(abs(t) <= COORDINATE_REACH for t in ordered):
            raise ValueError(f"A coordinate must lie between -4 and 4; got {dict(coordinates)}.")
        return ordered

    def _values(self, coordinates: Sequence[float]) -> dict[str, float]:
        pairs = zip(self._shape.items(), coordinates, strict=True)
        return {name: float(function(t)) for (name, function), t in pairs}

    def _log_density(self, coordinates: Sequence[float]) -> Callable[[Floats], Floats]:
        logpdf, values = self._logpdf or normal_logpdf, self._values(coordinates)

        def checked(noise: Floats) -> Floats:
            result = np.asarray(logpdf(noise.flatten(), **values), float)
            if result.size != noise.size or not (result < np.inf).all():
                raise ValueError(
                    f"The noise's logpdf must give a number for each point, at {values}."
                )
            return result.reshape(noise.shape)

        return checked

    @np.errstate(all="ignore")
    def _tabulate_noise(self, coordinates: tuple[float, ...]) -> Floats:
        return tabulate(self._log_density(coordinates), 1.0, 0.025)

    @np.errstate(all="ignore")
    def _tabulate_link(self, point: tuple[float, ...]) -> Floats:
        logpdf = unscaled = self._log_density(point[1:])
        if self._variance_prior is not None:
            log_variances, chances = self._variance_prior.quadrature
            rates, peak = np.exp(-0.5 * log_variances), unscaled(np.zeros(1))[0]

            def logpdf(noise: Floats) -> Floats:
                densities = np.exp(unscaled(noise[..., None] * rates) - peak)
                return np.log((densities * (chances * rates)).sum(axis=-1))

        signal = np.exp(point[0])
        return tabulate(convolved(logpdf, np.sqrt(signal)), np.sqrt(0.25 + signal), 0.05)

"""A copula's noise as a researcher states it, and its tables at any value of its parameters."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, partial
from itertools import product
from math import log, sqrt

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr, ndtri

from cpbart._forest.priors import VariancePrior
from cpbart._native.hmc import LOG_SIGNAL_RANGE
from cpbart._noise.grid import TableGrid
from cpbart._noise.link import STANDARD_NORMAL, LinearLink, Link, TabulatedLink
from cpbart._noise.tabulate import (
    Integral,
    LogDensity,
    convolved,
    even_table,
    in_blocks,
    integrate,
    interpolated,
    normal_logpdf,
)
from cpbart._noise.uneven import needs_uneven_knots, uneven_table
from cpbart._utils import checks
from cpbart._utils.public import public
from cpbart._utils.types import Arguments, Floats, Saved

MAX_COORDINATE = 4.0
_MAX_KEPT_DENSITIES = 64  # of a megabyte each, at a fineness of 1
# Along each axis, where even knots are tried: for one or two parameters, and for three.
_TRIED_COORDINATES = ((0.0, 1.5, -1.5, 3.0, -3.0, 4.0, -4.0), (0.0, 3.0, -3.0))
RESERVED_NAMES = ("c", "log_likelihood")


class NoiseFamily:
    """The inside of a `Noise`. One that is not normal is tabulated on a grid of parameters.

    `grids` may hold "noise", over the shape coordinates, and "link", over log S and the same
    coordinates. S is the prior variance of the location, which is m c for a forest alone.
    """

    def __init__(
        self,
        logpdf: Callable[..., ArrayLike] | None,
        shape: Mapping[str, Callable[[float], float]],
        variance_prior: VariancePrior | None,
    ) -> None:
        self.logpdf = logpdf
        self.shape = shape
        self.variance_prior = variance_prior
        self.is_normal = logpdf is None and variance_prior is None
        self._scaled: dict[tuple[float, ...], LogDensity] = {}
        self._last_ordered: tuple[dict | None, tuple[float, ...]] = (None, ())  # asked for often
        self.grids: dict[str, TableGrid] = {}
        if not self.is_normal:
            self.grids["link"] = TableGrid(partial(self._table, self._link_integral))
        if logpdf is not None:
            self.grids["noise"] = TableGrid(partial(self._table, self._noise_integral))

    def link(self, signal_variance: float, coordinates: Mapping[str, float]) -> Link:
        """v = G⁻¹(Φ(z)), where G is the distribution of N(0, S) plus the noise."""
        if self.is_normal:
            return LinearLink(sqrt(1 + signal_variance))
        point = (log(signal_variance), *self.ordered(coordinates))
        return TabulatedLink(self.grids["link"].recent(point))

    def noise_link(self, coordinates: Mapping[str, float]) -> Link:
        """ε = H⁻¹(Φ(e)), where H is the distribution of the noise before any scale σ(x)."""
        if self.logpdf is None:
            return STANDARD_NORMAL
        return TabulatedLink(self.grids["noise"].recent(self.ordered(coordinates)))

    def ordered(self, coordinates: Mapping[str, float]) -> tuple[float, ...]:
        """The coordinates in the order of `shape`, checked."""
        last, ordered = self._last_ordered
        if coordinates == last:
            return ordered
        if coordinates.keys() != self.shape.keys():
            raise ValueError(
                f"The coordinates must be {list(self.shape)}; got {list(coordinates)}."
            )
        ordered = tuple([float(coordinates[name]) for name in self.shape])
        if not all(abs(t) <= MAX_COORDINATE for t in ordered):
            raise ValueError(f"A coordinate must lie between -4 and 4; got {dict(coordinates)}.")
        self._last_ordered = (dict(zip(self.shape, ordered, strict=True)), ordered)
        return ordered

    def shape_values(self, coordinates: Sequence[float]) -> dict[str, float]:
        pairs = zip(self.shape.items(), coordinates, strict=True)
        return {name: float(function(t)) for (name, function), t in pairs}

    def _log_density(self, coordinates: Sequence[float]) -> LogDensity:
        logpdf = self.logpdf or normal_logpdf
        values = self.shape_values(coordinates)

        def checked(noise: Floats) -> Floats:
            result = np.asarray(logpdf(noise.flatten(), **values), float)
            if result.size != noise.size or not (result < np.inf).all():
                raise ValueError(
                    f"The noise's logpdf must give a number for each point, at {values}."
                )
            return result.reshape(noise.shape)

        return checked

    @cached_property
    @np.errstate(all="ignore")
    def is_uneven(self) -> bool:
        """Whether the tables need uneven knots. The noise decides, since a link is smoother."""
        points = product(*[_TRIED_COORDINATES[len(self.shape) > 2]] * len(self.shape))
        return self.logpdf is not None and any(
            needs_uneven_knots(partial(self._noise_integral, point, is_careful=True))
            for point in points
        )

    def _table(self, integral_at: Callable[..., Integral], point: tuple[float, ...]) -> Floats:
        with np.errstate(all="ignore"):
            if self.is_uneven:
                return uneven_table(partial(integral_at, point, is_careful=True))
            return even_table(integral_at(point, 1, is_careful=False))

    def _noise_integral(
        self, coordinates: tuple[float, ...], fineness: int, *, is_careful: bool
    ) -> Integral:
        step = 0.025 / fineness
        return integrate(self._log_density(coordinates), 1.0, step, step if is_careful else 0.5)

    def _link_integral(
        self, point: tuple[float, ...], fineness: int, *, is_careful: bool
    ) -> Integral:
        signal = np.exp(point[0])
        logpdf = convolved(self._scaled_log_density(point[1:], fineness), np.sqrt(signal), fineness)
        step = 0.05 / fineness
        return integrate(logpdf, np.sqrt(0.25 + signal), step, 2 * step if is_careful else 0.5)

    def _scaled_log_density(self, coordinates: tuple[float, ...], fineness: int) -> LogDensity:
        """Of σ ε. The links at every S share it, so the user's function is called just once."""
        logpdf = self._scaled.get((fineness, *coordinates))
        if logpdf is None:
            logpdf = interpolated(self._log_density(coordinates), fineness)
            if self.variance_prior is not None:
                logpdf = interpolated(_scale_mixture(logpdf, self.variance_prior), fineness)
            if sum(key[0] for key in list(self._scaled)) >= _MAX_KEPT_DENSITIES:
                self._scaled = {}
            self._scaled[fineness, *coordinates] = logpdf
        return logpdf


def _scale_mixture(logpdf: LogDensity, prior: VariancePrior) -> LogDensity:
    """The log density of σ ε over the prior of σ:  log Σ p(σ) h(e / σ) / σ."""
    log_variances, probabilities = prior.quadrature
    inverse_scales = np.exp(-0.5 * log_variances)
    peak = logpdf(np.zeros(1))[0]

    def mixed(noise: Floats) -> Floats:
        densities = np.exp(logpdf(noise[..., None] * inverse_scales) - peak)
        return np.log((densities * (probabilities * inverse_scales)).sum(axis=-1))

    return in_blocks(mixed)


class LinkedDistribution:
    """The continuous distribution that a link makes of a standard normal."""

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
    """The distribution of ``ε`` in ``v = f(x) + σ(x) ε``, from which that of ``v`` is built.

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

    def marginal(self, signal_variance: float, **coordinates: float) -> LinkedDistribution:
        """The prior distribution ``G`` of the pseudo-response.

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
        return LinkedDistribution(self._family.link(signal_variance, coordinates))

    def __deepcopy__(self, memo: dict) -> "Noise":
        return self  # nothing changes but the tables, which are worth sharing

    def __getstate__(self) -> Saved:
        """The arguments, and the tables so far: a chain that travels need not build them again."""
        family = self._family
        arguments: Arguments = {"logpdf": family.logpdf, "shape": dict(family.shape)}
        if family.variance_prior is not None:
            arguments["n_variance_trees"] = family.variance_prior.n_trees
            arguments["variance_spread"] = family.variance_prior.log_variance
        grids = {name: grid.to_saved() for name, grid in family.grids.items()}
        others = {name: value for name, value in vars(self).items() if value is not family}
        is_uneven = vars(family).get("is_uneven")  # None until a table has been asked for
        return {
            "arguments": arguments,
            "grids": grids,
            "attributes": others,
            "is_uneven": is_uneven,
        }

    def __setstate__(self, state: Saved) -> None:
        Noise.__init__(self, **state["arguments"])
        vars(self).update(state["attributes"])
        # The pickles of the first releases hold even tables.
        if (is_uneven := state.get("is_uneven", False)) is not None:
            self._family.is_uneven = is_uneven
        for name, grid in self._family.grids.items():
            grid.add_nodes(state["grids"][name])


def with_even_knots(noise: Noise) -> Noise:
    """For a built-in noise, whose tables are tested beforehand: it skips the trial of its knots."""
    family_of(noise).is_uneven = False
    return noise


def family_of(noise: Noise) -> NoiseFamily:
    return noise._family  # noqa: SLF001

"""The predictive distributions of a table's rows."""

from collections.abc import Callable, Iterator
from functools import partial
from math import prod

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri

from cpbart._predictive import densities
from cpbart._predictive.draw_means import draw_means
from cpbart._predictive.draws import Draws
from cpbart._predictive.moments import Moments
from cpbart._predictive.rows import PredictedRows
from cpbart._predictive.tails import warn_of_horizon, warn_of_limit, warn_of_quantiles
from cpbart._response.response import is_censored
from cpbart._utils import checks, memory
from cpbart._utils.public import public
from cpbart._utils.types import Floats, RowIndex, Seed


@public("cpbart")
class Predictive:
    """One distribution for each row, made by `CPBART.predict_dist`.

    It broadcasts like a frozen SciPy distribution with batch shape ``(n,)``: ``dist.cdf(y)``
    pairs row with row, and ``dist.ppf(levels[:, None])`` has shape ``(k, n)``. ``dist[i]`` is
    one row's distribution, and a slice, mask or list of positions gives several.

    Examples
    --------
    >>> dist = model.predict_dist(X[:5])
    >>> dist.mean().shape, dist.ppf([[0.1], [0.9]]).shape
    ((5,), (2, 5))
    >>> print(dist[0].cdf(dist[0].median()).round(3))
    0.5
    """

    def __init__(self, rows: PredictedRows) -> None:
        self._rows = rows

    def __len__(self) -> int:
        if not self._rows.shape:
            raise TypeError("This is one row's distribution: it has no length and no items.")
        return self._rows.shape[0]

    def __getitem__(self, rows: int | RowIndex) -> "Predictive":
        positions = np.arange(len(self))[rows]
        if positions.ndim > 1:
            raise IndexError("Index with a position, a slice, a mask or a list of positions.")
        return Predictive(self._rows.take(np.atleast_1d(positions), is_one_row=positions.ndim == 0))

    def __iter__(self) -> Iterator["Predictive"]:
        for row in range(len(self)):
            yield Predictive(self._rows.take([row], is_one_row=True))

    def __repr__(self) -> str:
        rows = f"{self._rows.shape[0]:,} rows" if self._rows.shape else "one row"
        return f"<Predictive for {rows}, method={self._rows.method!r}>"

    def _map(self, compute: Callable[..., Floats], name: str, *arrays: Floats) -> Floats:
        return self._rows.map(compute, name, *arrays)[0]

    # Probabilities.

    def _tail(self, y: ArrayLike, side: int) -> Floats:
        def compute(block: PredictedRows, scores: Floats) -> Floats:
            return np.exp(np.minimum(densities.logs_by_set(block.mixture, scores)[side], 0))

        return self._map(compute, "y", self._rows.transport.scores(self._rows.points(y, "y")).high)

    def cdf(self, y: ArrayLike) -> Floats:
        """The probability of a response at or below ``y``.

        Parameters
        ----------
        y : array-like of shape (..., n) or (..., 1), or float

        Returns
        -------
        ndarray of shape (..., n)
        """
        return self._tail(y, 0)

    def sf(self, y: ArrayLike) -> Floats:
        """The probability of a response above ``y``, precise even if tiny. Shapes as `cdf`."""
        return self._tail(y, 1)

    def logpdf(self, y: ArrayLike) -> Floats:
        """The log density; of an atom or a censored response, its log mass. Shapes as `cdf`."""
        points = None if is_censored(y) else self._rows.points(y, "y")
        if points is not None and (message := self._rows.transport.broken_bound(points)):
            checks.warn(message)
        return self._log_density(y)

    def _log_density(self, y: ArrayLike) -> Floats:
        arguments = densities.arguments_for(self._rows, y)
        return self._map(densities.log_density, "y", *arguments)

    def pdf(self, y: ArrayLike) -> Floats:
        """The density; at an atom, its mass. Shapes as `cdf`."""
        return np.exp(self._log_density(y))

    def pmf(self, y: ArrayLike) -> Floats:
        """The mass of an atom at ``y``, and 0 elsewhere. Shapes as `cdf`."""
        y = self._rows.points(y, "y")
        is_atom = self._rows.transport.mass(y) > 0
        return self.pdf(np.where(is_atom, y, np.inf))

    # Quantiles and samples.

    def ppf(self, q: ArrayLike) -> Floats:
        """The least response whose cdf reaches ``q``.

        Parameters
        ----------
        q : array-like of shape (..., n) or (..., 1), or float
            Levels from 0 to 1.

        Returns
        -------
        ndarray of shape (..., n)
        """

        def compute(block: PredictedRows, deviates: Floats) -> Floats:
            y = block.transport.response(block.mixture.quantile_scores(deviates.T).T)
            # Rounding in a marginal's ppf must not let close levels cross.
            order = np.argsort(deviates, axis=0)
            rising = np.maximum.accumulate(np.take_along_axis(y, order, axis=0))
            np.put_along_axis(y, order, rising, axis=0)
            return y

        quantiles = self._map(compute, "q", ndtri(checks.levels(q, "q")))
        warn_of_quantiles(self._rows.transport, quantiles)
        return quantiles

    def median(self) -> Floats:
        """The quantile at one half, of shape (n,)."""
        return self.ppf(0.5)

    def interval(self, confidence: ArrayLike) -> tuple[Floats, Floats]:
        """The central interval that holds ``y`` with this probability.

        Parameters
        ----------
        confidence : array-like of shape (..., n) or (..., 1), or float

        Returns
        -------
        low, high : ndarray of shape (..., n)
        """
        tail = (1 - checks.levels(confidence, "confidence")) / 2
        tail = tail.reshape(tail.shape or (1,) * len(self._rows.shape))
        low, high = self.ppf(np.array([tail, 1 - tail]))
        return low, high

    def rvs(self, size: int | tuple[int, ...] | None = None, random_state: Seed = None) -> Floats:
        """Draw responses, independently for each row.

        For a total or a maximum of several rows, use ``draws.rvs``, which samples them together.

        Parameters
        ----------
        size : int or tuple, optional
            The shape of the result. It ends in the number of rows, as in ``(100, n)``.
        random_state : int, Generator or None

        Returns
        -------
        ndarray of shape ``size``, by default (n,)
        """
        sizes = self._rows.shape if size is None else np.ravel(np.array(size, object))
        shape = tuple(checks.whole_number(length, "size", 0) for length in sizes)
        if self._rows.shape not in ((), (1,), shape[-1:]) or len(shape) < len(self._rows.shape):
            raise ValueError(
                f"size must end in the number of rows, as in (100, {len(self)}); got {size}."
            )
        memory.check_memory(24.0 * prod(shape), f"size={size}", "Draw fewer.")
        rng = checks.generator(random_state)

        def compute(block: PredictedRows, uniforms: Floats, deviates: Floats) -> Floats:
            return block.transport.response(block.mixture.sample_scores(uniforms, deviates))

        return self._map(compute, "size", rng.random(shape), rng.standard_normal(shape))

    # Integrals.

    def _integral(
        self, what: str, order: float, integrate: Callable[..., Floats], *arrays: Floats
    ) -> Floats:
        """An integral that exists if the moment of this `order` does; with a warning if not."""
        tail_indices = self._rows.transport.tail_indices

        def compute(block: PredictedRows, *sets: Floats) -> Floats:
            return integrate(block.moments, *sets)

        result = self._map(compute, "y", *arrays)
        warn_of_horizon(self, self._rows.transport, what)
        n_lacking = np.sum(~np.isfinite(result) & (np.isfinite(arrays[0]) if arrays else True))
        if n_lacking:
            checks.warn(
                f"The marginal's tail is so heavy that {n_lacking:,} of the predictions have no "
                f"finite {what}, and are inf or NaN. Use quantiles, or a lighter-tailed marginal.",
                RuntimeWarning,
            )
        elif min(tail_indices) < 1.02 * order:
            checks.warn(
                f"The marginal has no finite {what}. The predictions have one only because their "
                "tails are lighter, and it hangs on the far tail. Quantiles are safer.",
                RuntimeWarning,
            )
        return result

    def restricted_mean(self, limit: ArrayLike) -> Floats:
        """The mean of ``min(y, limit)``: the area under a survival curve. Shapes as `cdf`."""
        limits = self._rows.points(limit, "limit")
        transport = self._rows.transport
        warn_of_limit(self, transport, limits)
        transport.tail_indices  # noqa: B018  (it makes the table here, and not on each thread)

        def compute(block: PredictedRows, values: Floats, scores: Floats) -> Floats:
            return block.moments.restricted_mean(values, scores)

        return self._map(compute, "limit", limits, transport.scores(limits).high)

    def mean(self) -> Floats:
        """The mean, of shape (n,). Where there is none: inf or NaN, with a warning."""
        return self._integral("mean", 1, Moments.mean)

    def var(self) -> Floats:
        """The variance, of shape (n,). Where there is none: inf, with a warning."""
        return self._integral("variance", 2, Moments.var)

    def std(self) -> Floats:
        """The standard deviation, of shape (n,)."""
        return np.sqrt(self.var())

    def crps(self, y: ArrayLike) -> Floats:
        """The continuous ranked probability score of ``y``. Lower is better. Shapes as `cdf`."""
        y = self._rows.points(y, "y")
        return self._integral("CRPS", 0.5, Moments.crps, y, self._rows.transport.scores(y).high)

    # The draws and their bands, which are the same for the plug-in.

    @property
    def draws(self) -> Draws:
        """Each draw's own distribution, and joint samples of the rows.

        It has ``mean()``, ``restricted_mean(limit)``, ``cdf(y)``, ``sf(y)``, ``ppf(q)``,
        ``logpdf(y)`` and ``rvs(random_state=None)``. Each has shape (draws, n), and the draws
        have equal weights. So the difference of two rows' means is a sample from the posterior of
        that effect, and ``draws.rvs().sum(axis=1)`` is one of the rows' total.
        """
        return Draws(self._rows.of_all_draws(), self)

    def _band(
        self, ends: Callable[..., Floats], level: float, name: str, *arrays: Floats
    ) -> tuple[Floats, Floats]:
        """`ends(tails, block, *values)` gives both ends for one value a row."""
        tail = (1 - checks.number(level, "level", 0, 1)) / 2
        compute = partial(ends, [tail, 1 - tail])
        low, high = self._rows.of_all_draws().map_sets(compute, name, *arrays, n_results=2)
        return low, high

    def quantile_band(self, q: ArrayLike, level: float = 0.95) -> tuple[Floats, Floats]:
        """A posterior interval for the quantile at ``q``.

        Parameters
        ----------
        q : array-like of shape (..., n) or (..., 1), or float
        level : float, default=0.95

        Returns
        -------
        low, high : ndarray of shape (..., n)
        """

        def ends(tails: list[float], block: PredictedRows, deviates: Floats) -> Floats:
            draws = block.mixture.draw_scores(np.nan_to_num(deviates, posinf=0, neginf=0))
            scores = np.quantile(draws, tails, axis=0)
            return block.transport.response(np.where(np.isinf(deviates), deviates, scores))

        return self._band(ends, level, "q", ndtri(checks.levels(q, "q")))

    def mean_band(self, level: float = 0.95) -> tuple[Floats, Floats]:
        """A posterior interval for the mean, from at most 1,000 of the draws.

        Parameters
        ----------
        level : float, default=0.95

        Returns
        -------
        low, high : ndarray of shape (n,)
        """
        tail_indices = self._rows.transport.tail_indices

        def ends(tails: list[float], block: PredictedRows) -> Floats:
            means = draw_means(block.mixture.thinned(1000), block.transport)
            return np.quantile(means, tails, axis=0)

        low, high = self._band(ends, level, "level")
        warn_of_horizon(self, self._rows.transport, "mean")
        if min(tail_indices) < 1.5:
            mean = self.mean()
            low, high = (np.where(np.isfinite(mean), end, mean)[()] for end in (low, high))
        return low, high

    def density_band(self, y: ArrayLike, level: float = 0.9) -> tuple[Floats, Floats]:
        """A posterior interval for `pdf` at ``y``.

        Parameters
        ----------
        y : array-like of shape (..., n) or (..., 1), or float
        level : float, default=0.9

        Returns
        -------
        low, high : ndarray of shape (..., n)
        """

        def ends(tails: list[float], block: PredictedRows, *arguments: Floats) -> Floats:
            logs = densities.draw_log_density(block, *arguments)
            return np.quantile(np.exp(np.minimum(logs, 700)), tails, axis=0)

        arguments = densities.density_arguments(self._rows.transport, self._rows.points(y, "y"))
        return self._band(ends, level, "y", *arguments)


def rows_of(dist: Predictive) -> PredictedRows:
    """The inside of a predictive, for the package's scores and plots."""
    return dist._rows  # noqa: SLF001

"""The predictive distributions of a table's rows."""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any

import numpy as np
from joblib import Parallel, delayed
from numpy.typing import ArrayLike
from scipy.special import log_ndtr, ndtri

from cpbart import _checks, _limits, _parallel
from cpbart._checks import Floats
from cpbart._fitted import Fitted
from cpbart._mixture import Mixture
from cpbart._moments import Moments
from cpbart._quantiles import quantile_scores
from cpbart._transport import Scores
from cpbart.copulas._tabulate import normal_logpdf

_BLOCK_VALUES = 2**20  # draws times rows held at once by each thread
_SAMPLES_AT_ONCE = 4096
# An atom narrower than this is its width times the density: its two tails would cancel.
_NARROW_ATOM = 1e-7


def _log_between(
    below_low: Floats, above_low: Floats, below_high: Floats, above_high: Floats
) -> Floats:
    """The log chance of an interval, from the logs of both tails at both ends."""
    left = below_high < above_low
    large, small = np.where(left, below_high, above_low), np.where(left, below_low, above_high)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(large > small, large + np.log(-np.expm1(small - large)), -np.inf)


class Predictive:
    """One distribution for each row, made by `CPBART.predict_dist`.

    It broadcasts like a frozen SciPy distribution with batch shape ``(n,)``: ``dist.cdf(y)``
    pairs row with row, and ``dist.ppf(levels[:, None])`` has shape ``(k, n)``. ``dist[i]`` is
    one row's distribution, and a slice, mask or list of positions gives several.
    """

    def __init__(self, fitted: Fitted, codes: np.ndarray, method: str, n_jobs: int | None) -> None:
        self._fitted, self._method, self._n_jobs = fitted, method, n_jobs
        self._shape = codes.shape[1:]
        self._codes = codes if self._shape else codes[:, None]
        self._transport = fitted.transport

    def __len__(self) -> int:
        if not self._shape:
            raise TypeError("This is one row's distribution: it has no length and no items.")
        return self._shape[0]

    def __getitem__(self, rows: Any) -> "Predictive":
        positions = np.arange(len(self))[rows]
        if positions.ndim > 1:
            raise IndexError("Index with a position, a slice, a mask or a list of positions.")
        return Predictive(self._fitted, self._codes[:, positions], self._method, self._n_jobs)

    def __iter__(self) -> Iterator["Predictive"]:
        for codes in self._codes.T[: len(self)]:
            yield Predictive(self._fitted, codes, self._method, self._n_jobs)

    def __repr__(self) -> str:
        rows = f"{self._shape[0]:,} rows" if self._shape else "one row"
        return f"<Predictive for {rows}, method={self._method!r}>"

    # Working through the rows in blocks.

    @cached_property
    def _only_block(self) -> Mixture:
        return self._fitted.posterior.mixture(self._codes, self._method)

    def _by_block(
        self,
        compute: Callable[..., Any],
        name: str,
        *arrays: Any,
        n_results: int = 1,
        method: str | None = None,
    ) -> Any:
        """`compute(mixture, *arrays)` sees the arrays as (set, row), and answers in that shape."""
        method, n_rows = method or self._method, self._codes.shape[1]
        given = np.shape(arrays[0]) if arrays else ()
        try:
            shape = np.broadcast_shapes(given, self._shape)
        except ValueError:
            raise ValueError(
                f"{name} has shape {given}, which does not broadcast against the {n_rows:,} rows. "
                f"For every value at every row, pass {name}[:, None]."
            ) from None
        size = int(np.prod(shape, dtype=float))
        _limits.check_memory(
            8.0 * size * n_results, f"A result of shape {shape}", f"Pass less of {name}."
        )
        result = np.empty((n_results, size // max(n_rows, 1), n_rows))
        if size:
            arrays = tuple(np.broadcast_to(array, shape).reshape(-1, n_rows) for array in arrays)
            posterior = self._fitted.posterior
            block = 64 * int(np.clip(_BLOCK_VALUES // 64 // np.prod(posterior.shape), 1, 16))
            posterior.laws(method)  # once, and not on every thread

            def fill(rows: slice) -> None:
                whole = n_rows <= block and method == self._method
                mixture = (
                    self._only_block if whole else posterior.mixture(self._codes[:, rows], method)
                )
                result[:, :, rows] = compute(mixture, *(array[:, rows] for array in arrays))

            blocks = [slice(start, start + block) for start in range(0, n_rows, block)]
            if len(blocks) == 1:
                fill(blocks[0])
            else:
                n_threads = min(_parallel.n_threads(self._n_jobs), len(blocks))
                Parallel(n_threads, backend="threading")(delayed(fill)(rows) for rows in blocks)
        parts = tuple(part.reshape(shape)[()] for part in result)
        return parts[0] if n_results == 1 else parts

    @staticmethod
    def _logs(mixture: Mixture, scores: Floats) -> Floats:
        """`Mixture.logs` for scores by (set, row)."""
        rows = np.repeat(np.arange(mixture.n_rows), len(scores))
        return mixture.logs(rows, scores.T.ravel()).reshape(3, -1, len(scores)).swapaxes(1, 2)

    # Probabilities.

    def _tail(self, y: ArrayLike, side: int) -> Floats:
        def compute(mixture: Mixture, scores: Floats) -> Floats:
            return np.exp(np.minimum(self._logs(mixture, scores)[side], 0))

        return self._by_block(compute, "y", self._transport.scores(_checks.points(y, "y")).high)

    def cdf(self, y: ArrayLike) -> Floats:
        """The chance of a response at or below ``y``."""
        return self._tail(y, 0)

    def sf(self, y: ArrayLike) -> Floats:
        """The chance of a response above ``y``, precise even where it is tiny."""
        return self._tail(y, 1)

    def _density_parts(self, y: ArrayLike) -> tuple[Floats, Floats, Floats]:
        """Each y's interval of scores, and where that is a point, log(dz/dy)."""
        y = _checks.points(y, "y")
        scores, mass = self._transport.finite_scores(y), self._transport.mass(np.nan_to_num(y))
        log_marginal = np.full(y.shape, -np.inf)
        smooth = np.isfinite(y) & (mass == 0)
        log_marginal[smooth] = self._transport.log_density(y[smooth])
        log_marginal[mass > 0] = np.log(mass[mass > 0])
        with np.errstate(invalid="ignore"):
            scores = Scores(
                np.where(scores.high - scores.low < _NARROW_ATOM, scores.high, scores.low),
                scores.high,
            )
            return scores.low, scores.high, log_marginal - normal_logpdf(scores.high)

    def logpdf(self, y: ArrayLike) -> Floats:
        """The log density; at an atom, the log of its mass."""

        def compute(mixture: Mixture, low: Floats, high: Floats, log_slope: Floats) -> Floats:
            at_high, atom = self._logs(mixture, high), low < high
            at_low = self._logs(mixture, np.where(atom, low, -np.inf))
            with np.errstate(invalid="ignore"):
                return np.where(
                    atom, _log_between(*at_low[:2], *at_high[:2]), at_high[2] + log_slope
                )

        return self._by_block(compute, "y", *self._density_parts(y))

    def pdf(self, y: ArrayLike) -> Floats:
        """The density; at an atom, its mass."""
        return np.exp(self.logpdf(y))

    def pmf(self, y: ArrayLike) -> Floats:
        """The mass of an atom at ``y``, and 0 elsewhere."""
        y = _checks.points(y, "y")
        return self.pdf(np.where(self._transport.mass(np.nan_to_num(y)) > 0, y, np.inf))

    # Quantiles and samples.

    def ppf(self, q: ArrayLike) -> Floats:
        """The least response whose cdf reaches ``q``."""

        def compute(mixture: Mixture, deviates: Floats) -> Floats:
            y = self._transport.response(quantile_scores(mixture, deviates.T).T)
            # Rounding in a marginal's ppf must not let close levels cross.
            order = np.argsort(deviates, axis=0)
            np.put_along_axis(y, order, np.maximum.accumulate(np.take_along_axis(y, order, 0)), 0)
            return y

        return self._by_block(compute, "q", ndtri(_checks.levels(q, "q")))

    def median(self) -> Floats:
        """The quantile at one half."""
        return self.ppf(0.5)

    def interval(self, confidence: ArrayLike) -> tuple[Floats, Floats]:
        """The ends ``(low, high)`` of the central interval that holds ``y`` with this chance."""
        tail = (1 - _checks.levels(confidence, "confidence")) / 2
        tail = tail.reshape(tail.shape or (1,) * len(self._shape))
        low, high = self.ppf(np.array([tail, 1 - tail]))
        return low, high

    def rvs(self, size: int | tuple[int, ...] | None = None, random_state: Any = None) -> Floats:
        """Draw responses, independently for each row.

        Parameters
        ----------
        size : int or tuple, optional
            The shape of the result. It ends in the number of rows, as in ``(100, n)``.
        random_state : int, Generator or None
        """
        sizes = self._shape if size is None else np.ravel(np.array(size, object))
        shape = tuple(_checks.whole_number(length, "size", 0) for length in sizes)
        if self._shape not in ((), (1,), shape[-1:]) or len(shape) < len(self._shape):
            raise ValueError(
                f"size must end in the number of rows, as in (100, {len(self)}); got {size}."
            )
        _limits.check_memory(24 * np.prod(shape, dtype=float), f"size={size}", "Draw fewer.")
        rng = _checks.generator(random_state)

        def compute(mixture: Mixture, picks: Floats, deviates: Floats) -> Floats:
            draws, deviates = (picks * mixture.n_draws).astype(int).ravel(), deviates.reshape(-1, 1)
            rows, scores = np.arange(len(draws)) % mixture.n_rows, np.empty(len(draws))
            for start in range(0, len(draws), _SAMPLES_AT_ONCE):
                some = slice(start, start + _SAMPLES_AT_ONCE)
                scores[some] = mixture.paired(draws[some], rows[some]).draw_scores(deviates[some])[
                    :, 0
                ]
            return self._transport.response(scores.reshape(picks.shape))

        return self._by_block(compute, "size", rng.random(shape), rng.standard_normal(shape))

    # Integrals.

    def _integral(
        self, what: str, order: float, compute: Callable[..., Floats], *arrays: Floats
    ) -> Floats:
        table = self._fitted.response_table
        result = self._by_block(
            lambda mixture, *a: compute(Moments(mixture, table), *a), "y", *arrays
        )
        lacking = np.sum(~np.isfinite(result) & (np.isfinite(arrays[0]) if arrays else True))
        if lacking:
            _checks.warn(
                f"The marginal's tail is so heavy that {lacking:,} of the predictions have no "
                f"finite {what}, and are inf or NaN. Use quantiles, or a lighter-tailed marginal.",
                RuntimeWarning,
            )
        elif min(table.tail_indices) < 1.02 * order:
            _checks.warn(
                f"The marginal has no finite {what}. The predictions have one only because their "
                "tails are lighter, and it hangs on the far tail. Quantiles are safer.",
                RuntimeWarning,
            )
        return result

    def mean(self) -> Floats:
        """The mean. Where there is none: inf or NaN, with a warning."""
        return self._integral("mean", 1, Moments.mean)

    def var(self) -> Floats:
        """The variance. Where there is none: inf, with a warning."""
        return self._integral("variance", 2, Moments.var)

    def std(self) -> Floats:
        """The standard deviation."""
        return np.sqrt(self.var())

    def crps(self, y: ArrayLike) -> Floats:
        """The continuous ranked probability score of ``y``, in its unit. Lower is better."""
        y = _checks.points(y, "y")
        return self._integral("CRPS", 0.5, Moments.crps, y, self._transport.scores(y).high)

    # Bands. They are about the draws, so the plug-in has the same ones.

    def _band(
        self, ends: Callable[..., Floats], level: float, name: str, *arrays: Floats
    ) -> tuple[Floats, Floats]:
        tail = (1 - _checks.number(level, "level", 0, 1)) / 2

        def compute(mixture: Mixture, *sets: Floats) -> Floats:
            each = zip(*sets, strict=True) if sets else [()]
            return np.stack([ends(mixture, [tail, 1 - tail], *values) for values in each], axis=1)

        return self._by_block(compute, name, *arrays, n_results=2, method="full")

    def quantile_band(self, q: ArrayLike, level: float = 0.95) -> tuple[Floats, Floats]:
        """A posterior interval ``(low, high)`` for the quantile at ``q``."""

        def ends(mixture: Mixture, tails: list[float], deviates: Floats) -> Floats:
            scores = np.quantile(
                mixture.draw_scores(np.nan_to_num(deviates, posinf=0, neginf=0)), tails, axis=0
            )
            return self._transport.response(np.where(np.isinf(deviates), deviates, scores))

        return self._band(ends, level, "q", ndtri(_checks.levels(q, "q")))

    def mean_band(self, level: float = 0.95) -> tuple[Floats, Floats]:
        """A posterior interval ``(low, high)`` for the mean, from at most 1,000 of the draws."""
        table = self._fitted.response_table

        def ends(mixture: Mixture, tails: list[float]) -> Floats:
            return np.quantile(Moments(mixture, table).draw_means(), tails, axis=0)

        low, high = self._band(ends, level, "level")
        if min(table.tail_indices) < 1.5:
            mean = self.mean()
            low, high = (np.where(np.isfinite(mean), end, mean)[()] for end in (low, high))
        return low, high

    def density_band(self, y: ArrayLike, level: float = 0.9) -> tuple[Floats, Floats]:
        """A posterior interval ``(low, high)`` for `pdf` at ``y``."""

        def ends(
            mixture: Mixture, tails: list[float], low: Floats, high: Floats, log_slope: Floats
        ) -> Floats:
            atom = low < high
            logs = mixture.draw_log_densities(np.where(atom, 0, high)) + np.where(
                atom, 0, log_slope
            )
            if atom.any():
                a, b = mixture.draw_deviates(low), mixture.draw_deviates(high)
                logs = np.where(
                    atom, _log_between(log_ndtr(a), log_ndtr(-a), log_ndtr(b), log_ndtr(-b)), logs
                )
            return np.quantile(np.exp(np.minimum(logs, 700)), tails, axis=0)

        return self._band(ends, level, "y", *self._density_parts(y))

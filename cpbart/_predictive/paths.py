"""The noise of several responses, given what is known of some of them.

In each draw the noise is L e, where R = L Lᵀ and e is standard normal. The known responses go
first, each conditioned on those before it. An exact one fixes its e. One at an atom multiplies the
likelihood by the probability of its interval, and passes on one point within it, so that a *path*
through several such points is a weighted sample (Geweke, Hajivassiliou and Keane).
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from cpbart._noise.tabulate import normal_logpdf
from cpbart._predictive.components import Components
from cpbart._predictive.densities import density_arguments, log_between
from cpbart._predictive.rows import PredictedRows
from cpbart._utils.arrays import even_levels, mixed, shuffled_levels
from cpbart._utils.types import Floats, Positions, RowIndex

_ROWS_AT_ONCE = 64
# What is known of a response, in the order of conditioning.
_POINT, _INTERVAL, _FREE = range(3)
#: Where the paths cross the interval at this place in the order, by (path, draw, row) or less.
Levels = Callable[[int], Floats]


@dataclass(frozen=True)
class Paths:
    """Through rows that have the same kinds of known responses."""

    logs: Floats  # (path, draw, row): the likelihood of the known scores
    normals: list[Floats]  # e of each known response, which broadcast against `logs`
    order: list[int]  # of the responses, the known ones first
    factors: Floats  # (draw, response, response): L, in that order

    def noise_of(self, response: int) -> tuple[Floats, Floats]:
        """Of one that is not known: the mean by (path, draw, row), and the standard deviation."""
        own = self.factors[:, self.order.index(response)]
        mean = sum(own[:, [at]] * normal for at, normal in enumerate(self.normals))
        sd = np.linalg.norm(own[:, len(self.normals) :], axis=1, keepdims=True)
        return np.broadcast_to(mean, self.logs.shape), sd


@dataclass(frozen=True)
class Known:
    """Some responses of a few rows, which are alike in what is known of them."""

    rows: Positions  # among all the rows
    parts: list[Components]  # by response
    correlations: Floats  # (draw, response, response)
    kinds: np.ndarray  # (response,)
    low: Floats  # (row, response): the ends of the known scores
    high: Floats

    @property
    def n_intervals(self) -> int:
        return int(np.sum(self.kinds == _INTERVAL))

    def is_free(self, response: int) -> bool:
        return bool(self.kinds[response] == _FREE)

    def paths(self, n_paths: int, levels: Levels) -> Paths:
        order = np.argsort(self.kinds, kind="stable").tolist()
        factors = np.linalg.cholesky(self.correlations[:, order][:, :, order]).astype(float)
        logs = np.zeros((n_paths, len(factors), len(self.rows)))
        normals: list[Floats] = []
        for at, j in enumerate(order[: np.sum(self.kinds != _FREE)]):
            mean = sum(factors[:, at, [earlier]] * normal for earlier, normal in enumerate(normals))
            sd = factors[:, at, [at]]
            noise, slope = self.parts[j].draw_deviates(self.high[:, j].clip(-1e6, 1e6))
            end = (noise - mean) / sd
            if self.kinds[j] == _POINT:
                logs += normal_logpdf(end) + np.log(slope / sd)
                normals.append(end)
                continue
            start = (self.parts[j].draw_deviates(self.low[:, j].clip(-1e6, 1e6))[0] - mean) / sd
            log_mass = log_between(log_ndtr(start), log_ndtr(-start), log_ndtr(end), log_ndtr(-end))
            logs += log_mass
            sign = np.where(start + end < 0, 1, -1)  # from whichever tail is the more precise
            outer = log_ndtr(np.minimum(sign * start, sign * end))
            below = np.logaddexp(outer, np.log(levels(at)) + log_mass)
            normals.append((sign * ndtri_exp(np.minimum(below, 0))).clip(start, end))
        return Paths(logs, normals, order, factors)

    def spread_paths(self, n_paths: int) -> Paths:
        """Even over all the draws, and with one path in each n_paths-th for every draw."""
        n_draws = len(self.correlations)

        def levels(key: int) -> Floats:
            strata = np.argsort(mixed(np.arange(n_paths)[:, None], np.arange(n_draws), key), axis=0)
            return ((strata + shuffled_levels(n_draws, key)) / n_paths)[..., None]

        return self.paths(n_paths, levels)

    def common_paths(self, n_paths: int) -> Paths:
        """The same for every draw, so that they add nothing to the differences between draws."""
        # A lattice, in which each interval steps through the levels by its own odd stride.
        steps = np.arange(n_paths)[:, None, None]
        return self.paths(n_paths, lambda at: even_levels(n_paths)[(2 * at + 1) * steps % n_paths])

    def random_paths(self, n_paths: int, rng: np.random.Generator) -> Paths:
        shape = (n_paths, len(self.correlations), len(self.rows))
        return self.paths(n_paths, lambda _: 1 - rng.random(shape))


@dataclass(frozen=True)
class JointRows:
    """New rows of several responses, with the values of any that are known."""

    responses: Sequence[PredictedRows]
    correlations: Floats  # (draw, response, response)
    values: Floats  # (row, response), with NaN for one that is not known

    def __len__(self) -> int:
        return len(self.values)

    def take(self, rows: RowIndex) -> Self:
        responses = [own.take(rows) for own in self.responses]
        return type(self)(responses, self.correlations, self.values[rows])

    def arguments(self) -> Floats:
        """The `density_arguments` of the known values, by (argument, row, response)."""
        present = np.where(np.isnan(self.values), np.inf, self.values)
        pairs = zip(self.responses, present.T, strict=True)
        return np.stack([density_arguments(own.transport, y) for own, y in pairs], axis=-1)

    def log_slopes(self) -> Floats:
        """What takes the likelihood of each row's known scores to that of its values."""
        low, high, log_slope = self.arguments()
        return np.where(np.isnan(self.values) | (low < high), 0, log_slope).sum(axis=1)

    def batches(self) -> Iterator[Known]:
        low, high, _ = self.arguments()
        kinds = np.select([np.isnan(self.values), low < high], [_FREE, _INTERVAL], _POINT)
        for start in range(0, len(self), _ROWS_AT_ONCE):
            block = slice(start, start + _ROWS_AT_ONCE)
            parts = [own.take(block).mixture.parts[0] for own in self.responses]
            patterns, pattern_of = np.unique(kinds[block], axis=0, return_inverse=True)
            for k, pattern in enumerate(patterns):
                local = np.flatnonzero(pattern_of.ravel() == k)
                rows, own = start + local, [part.of_rows(local) for part in parts]
                yield Known(rows, own, self.correlations, pattern, low[rows], high[rows])

"""Each draw's own distribution, so that any functional of it has a posterior."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr, ndtri

from cpbart._predictive import densities
from cpbart._predictive.draw_means import draw_means
from cpbart._predictive.rows import PredictedRows
from cpbart._predictive.tails import (
    warn_of_horizon,
    warn_of_limit,
    warn_of_points,
    warn_of_quantiles,
)
from cpbart._utils import checks
from cpbart._utils.types import Floats, Seed

if TYPE_CHECKING:  # which makes them
    from cpbart._predictive.distribution import Predictive


class Draws:
    """The distribution of each row under each draw. The draws have equal weights.

    Every result has shape (draws, n), with the chains one after another. An argument is one
    number, or one for each row.
    """

    def __init__(self, rows: PredictedRows, pooled: "Predictive") -> None:
        self._rows = rows
        self._pooled = pooled

    def __len__(self) -> int:
        return self._rows.n_draws

    def __repr__(self) -> str:
        return f"<{len(self):,} draws for {len(self._rows):,} rows>"

    def _map(self, of_draws: Callable[..., Floats], name: str, *arrays: Floats) -> Floats:
        return self._rows.map_sets(of_draws, name, *arrays, n_results=len(self))

    def mean(self) -> Floats:
        """Each draw's mean. Where the predictive has none: inf or NaN, with a warning."""
        tail_indices = self._rows.transport.tail_indices
        means = self._map(lambda block: draw_means(block.mixture, block.transport), "X")
        if min(tail_indices) < 1.5:
            pooled = self._pooled.mean()
            np.copyto(means, pooled, where=~np.isfinite(pooled))
        else:
            warn_of_horizon(self._pooled, self._rows.transport, "mean")
        return means

    def restricted_mean(self, limit: ArrayLike) -> Floats:
        """Each draw's mean of ``min(y, limit)``."""
        limits = self._rows.points(limit, "limit")
        warn_of_limit(self._pooled, self._rows.transport, limits)
        self._rows.transport.tail_indices  # noqa: B018  (it makes the table, and no thread need)

        def of_draws(block: PredictedRows, own: Floats) -> Floats:
            return draw_means(block.mixture, block.transport, own)

        return self._map(of_draws, "limit", limits)

    def cdf(self, y: ArrayLike) -> Floats:
        """Each draw's probability of a response at or below ``y``."""
        return self._tail(y, 1)

    def sf(self, y: ArrayLike) -> Floats:
        """Each draw's probability of a response above ``y``, precise even if tiny."""
        return self._tail(y, -1)

    def _tail(self, y: ArrayLike, sign: int) -> Floats:
        def of_draws(block: PredictedRows, scores: Floats) -> Floats:
            deviates = block.mixture.draw_deviates(np.where(np.isinf(scores), 0, scores))
            return ndtr(sign * np.where(np.isinf(scores), scores, deviates))

        points = self._rows.points(y, "y")
        warn_of_points(self._rows.transport, points)
        return self._map(of_draws, "y", self._rows.transport.scores(points).high)

    def ppf(self, q: ArrayLike) -> Floats:
        """Each draw's quantile at ``q``."""

        def of_draws(block: PredictedRows, deviates: Floats) -> Floats:
            scores = block.mixture.draw_scores(np.where(np.isinf(deviates), 0, deviates))
            return block.transport.response(np.where(np.isinf(deviates), deviates, scores))

        quantiles = self._map(of_draws, "q", ndtri(checks.levels(q, "q")))
        transport = self._rows.transport
        if transport.horizon < np.inf or transport.floor > -np.inf:
            warn_of_quantiles(transport, np.median(quantiles, axis=0))
        return quantiles

    def rvs(self, random_state: Seed = None) -> Floats:
        """One sample of all the rows from each draw.

        The rows of a line share a draw, and those of a new group share its effect. So the sum or
        the maximum of a line is a sample from the predictive distribution of that. They
        also share a small shift, if the draws are surer of the overall mean than the data allow.
        """
        rng = checks.generator(random_state)
        warn_of_horizon(self._pooled, self._rows.transport, "size of a sample")
        rows = self._rows.with_unknowns_apart(rng)
        # A generator for each row, so that the threads and their blocks cannot change a sample.
        seed = int(rng.integers(2**63))
        shifts = rows.level_shifts

        def of_draws(block: PredictedRows, positions: Floats) -> Floats:
            deviates = [
                np.random.default_rng([seed, int(row)]).standard_normal(len(self))
                for row in positions
            ]
            scores = block.mixture.draw_samples(np.transpose(deviates))
            return block.transport.response(scores + shifts)

        positions = np.arange(len(rows), dtype=float).reshape(rows.shape)
        return rows.map_sets(of_draws, "X", positions, n_results=len(self))

    def logpdf(self, y: ArrayLike) -> Floats:
        """Each draw's log density; at an atom, the log of its mass."""
        arguments = densities.arguments_for(self._rows, y)
        return self._map(densities.draw_log_density, "y", *arguments)

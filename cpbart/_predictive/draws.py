"""Each draw's own distribution, so that any functional of it has a posterior."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr, ndtri

from cpbart._predictive import densities
from cpbart._predictive.rows import PredictedRows
from cpbart._utils import checks
from cpbart._utils.types import Floats


class Draws:
    """The distribution of each row under each draw. The draws have equal weights.

    Every result has shape (draws, n), with the chains one after another. An argument is one
    number, or one for each row.
    """

    def __init__(self, rows: PredictedRows, pooled_mean: Callable[[], Floats]) -> None:
        self._rows = rows
        self._pooled_mean = pooled_mean

    def __len__(self) -> int:
        return self._rows.n_draws

    def __repr__(self) -> str:
        return f"<{len(self):,} draws for {len(self._rows):,} rows>"

    def _map(self, of_draws: Callable[..., Floats], name: str, *arrays: Floats) -> Floats:
        return self._rows.map_sets(of_draws, name, *arrays, n_results=len(self))

    def mean(self) -> Floats:
        """Each draw's mean. Where the predictive has none: inf or NaN, with a warning."""
        tail_indices = self._rows.transport.tail_indices
        means = self._map(lambda block: block.moments.draw_means(), "X")
        if min(tail_indices) < 1.5:
            pooled = self._pooled_mean()
            return np.where(np.isfinite(pooled), means, pooled)
        return means

    def cdf(self, y: ArrayLike) -> Floats:
        """Each draw's probability of a response at or below ``y``."""

        def of_draws(block: PredictedRows, scores: Floats) -> Floats:
            deviates = block.mixture.draw_deviates(np.where(np.isinf(scores), 0, scores))
            return ndtr(np.where(np.isinf(scores), scores, deviates))

        return self._map(of_draws, "y", self._rows.transport.scores(self._rows.points(y, "y")).high)

    def ppf(self, q: ArrayLike) -> Floats:
        """Each draw's quantile at ``q``."""

        def of_draws(block: PredictedRows, deviates: Floats) -> Floats:
            scores = block.mixture.draw_scores(np.where(np.isinf(deviates), 0, deviates))
            return block.transport.response(np.where(np.isinf(deviates), deviates, scores))

        return self._map(of_draws, "q", ndtri(checks.levels(q, "q")))

    def logpdf(self, y: ArrayLike) -> Floats:
        """Each draw's log density; at an atom, the log of its mass."""
        arguments = densities.arguments_for(self._rows, y)
        return self._map(densities.draw_log_density, "y", *arguments)

"""Each draw's own distribution, so that any functional of it has a posterior."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr, ndtri

from cpbart._predictive import densities
from cpbart._predictive.blocks import Blocks
from cpbart._predictive.mixture import Mixture
from cpbart._predictive.moments import Moments
from cpbart._utils import checks
from cpbart._utils.types import Floats


class Draws:
    """The distribution of each row under each draw. The draws have equal weights.

    Every result has shape (draws, n), with the chains one after another. An argument is one
    number, or one for each row.
    """

    def __init__(self, blocks: Blocks, pooled_mean: Callable[[], Floats]) -> None:
        self._blocks = blocks
        self._source = blocks.source
        self._pooled_mean = pooled_mean

    def __len__(self) -> int:
        return self._source.n_draws

    def __repr__(self) -> str:
        return f"<{len(self):,} draws for {self._source.n_rows:,} rows>"

    def _map(self, of_draws: Callable[..., Floats], name: str, *arrays: Floats) -> Floats:
        return self._blocks.map_sets(of_draws, name, *arrays, n_results=len(self))

    def mean(self) -> Floats:
        """Each draw's mean. Where the predictive has none: inf or NaN, with a warning."""
        table = self._source.response_table
        means = self._map(lambda mixture: Moments(mixture, table).draw_means(), "X")
        if min(table.tail_indices) < 1.5:
            pooled = self._pooled_mean()
            return np.where(np.isfinite(pooled), means, pooled)
        return means

    def cdf(self, y: ArrayLike) -> Floats:
        """Each draw's chance of a response at or below ``y``."""

        def of_draws(mixture: Mixture, scores: Floats) -> Floats:
            deviates = mixture.draw_deviates(np.where(np.isinf(scores), 0, scores))
            return ndtr(np.where(np.isinf(scores), scores, deviates))

        return self._map(of_draws, "y", self._source.transport.scores(checks.points(y, "y")).high)

    def ppf(self, q: ArrayLike) -> Floats:
        """Each draw's quantile at ``q``."""

        def of_draws(mixture: Mixture, deviates: Floats) -> Floats:
            scores = mixture.draw_scores(np.where(np.isinf(deviates), 0, deviates))
            return self._source.transport.response(np.where(np.isinf(deviates), deviates, scores))

        return self._map(of_draws, "q", ndtri(checks.levels(q, "q")))

    def logpdf(self, y: ArrayLike) -> Floats:
        """Each draw's log density; at an atom, the log of its mass."""
        arguments = densities.arguments_for(self._source.transport, y)
        return self._map(densities.draw_log_density, "y", *arguments)

"""What every chain is given: binned rows, their scores and weights, and the settings."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from cpbart._data.rows import Rows
from cpbart._native.bins import Bins
from cpbart._response.transport import Scores
from cpbart._sampler.limits import check_run
from cpbart._sampler.settings import Settings
from cpbart._utils.types import Floats, RowIndex, State


@dataclass(frozen=True)
class Problem:
    bins: Bins
    scores: Scores
    weights: Floats | None
    settings: Settings

    def __post_init__(self) -> None:
        low = self.scores.low
        high = self.scores.high
        arrays = [low, high] if self.weights is None else [low, high, self.weights]
        if any(array.shape != (self.bins.n_rows,) for array in arrays):
            raise ValueError("The scores and weights do not match the table.")
        if not ((low <= high) & (low < np.inf) & (high > -np.inf)).all():
            raise ValueError("The scores are impossible.")
        if self.weights is not None:
            self.weights.flags.writeable = False

    @cached_property
    def latent_rows(self) -> np.ndarray:
        """The rows at an atom."""
        return np.flatnonzero(self.scores.low < self.scores.high)

    @cached_property
    def latent_ends(self) -> Floats:
        """Their intervals of scores, by (end, row)."""
        return np.array([self.scores.low[self.latent_rows], self.scores.high[self.latent_rows]])

    @cached_property
    def splittable(self) -> np.ndarray:
        return self.bins.splittable()

    def rows(self, positions: RowIndex) -> Rows:
        return Rows(self.bins.take(positions))

    @classmethod
    def of(
        cls,
        rows: Rows,
        is_set: list[bool],
        scores: Scores,
        weights: Floats | None,
        settings: Settings,
        *,
        has_row_latents: bool,
    ) -> Self:
        """A row's copies share it, unless each needs a latent variable or counts towards a leaf."""
        if weights is not None:
            is_latent = (scores.low < scores.high) | has_row_latents
            needs_own_rows = is_latent | (settings.trees.min_samples_leaf > 1)
            copies = np.where(needs_own_rows, np.ceil(weights), weights > 0).astype(np.int64)
            limit = max(1_000_000, 10 * len(weights))
            if copies.sum() > limit:
                raise ValueError(
                    f"sample_weight would turn {len(weights):,} rows into {copies.sum():,}, and "
                    f"the limit is {limit:,}: with atoms, this copula or min_samples_leaf, each "
                    "copy of a row needs a row of its own. A weight counts copies, so scale the "
                    "weights down."
                )
            source = np.repeat(np.arange(len(weights)), copies)
            check_run(settings, settings.n_draws, len(source), len(is_set))
            rows = rows.take(source)
            scores = Scores(scores.low[source], scores.high[source])
            weights = weights[source] / copies[source]
            weights = None if (weights == 1).all() else weights
        return cls(Bins(rows.codes, is_set), scores, weights, settings)

    def to_state(self) -> State:
        return {
            "codes": self.bins.take(slice(None)),
            "low": self.scores.low,
            "high": self.scores.high,
            "weights": self.weights,
        }

    @classmethod
    def from_state(cls, state: State, is_set: list[bool], settings: Settings) -> Self:
        bins = Bins(state["codes"], is_set)
        check_run(settings, 0, bins.n_rows, bins.n_columns)
        scores = Scores(np.array(state["low"], float), np.array(state["high"], float))
        weights = None if state["weights"] is None else np.array(state["weights"], float)
        return cls(bins, scores, weights, settings)

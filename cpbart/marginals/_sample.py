"""The training responses, as distinct values."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from cpbart._utils import checks
from cpbart._utils.types import Floats, Mask, Positions


@dataclass(frozen=True)
class Sample:
    values: Floats  # distinct and rising
    weights: Floats  # the copies of each
    ties: Positions  # the rows that hold each, whatever their weights

    @classmethod
    def of(cls, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        y = checks.response(y) + 0.0  # no negative zero
        if 0 < np.ptp(y) < 1e-150:
            raise ValueError("y spans less than 1e-150, so its variance underflows: rescale it.")
        weights = checks.sample_weights(sample_weight, len(y))
        if weights is None:
            values, ties = np.unique(y, return_counts=True)
            return cls(values, ties.astype(float), ties)
        return cls.merged(y[weights > 0], weights[weights > 0])

    @classmethod
    def merged(cls, y: Floats, weights: Floats) -> Self:
        values, group, ties = np.unique(y + 0.0, return_inverse=True, return_counts=True)
        return cls(values, np.bincount(group, weights).astype(float), ties)

    @property
    def size(self) -> float:
        """The number of copies, but no fewer than the effective number of distinct values."""
        return max(float(self.weights.sum()), 1 / float(np.square(self.shares).sum()), 1.0)

    @property
    def shares(self) -> Floats:
        return self.weights / self.weights.sum()

    @property
    def mid_ranks(self) -> Floats:
        shares = self.shares
        return np.cumsum(shares) - shares / 2

    def where(self, chosen: Mask) -> "Sample":
        return Sample(self.values[chosen], self.weights[chosen], self.ties[chosen])

    def spread_out(self, count: int) -> Positions:
        """The positions of at most `count` values, closer in rank towards both ends."""
        ranks = self.mid_ranks
        wanted = (1 - np.cos(np.linspace(0, np.pi, count))) / 2
        positions = np.interp(wanted, ranks, np.arange(len(ranks)))
        return np.unique(np.r_[0, positions.round(), len(ranks) - 1]).astype(np.intp)

    def thinned(self, count: int) -> "Sample":
        """At most `count` of the values, each standing in for its neighbours."""
        if len(self.values) <= count:
            return self
        kept = self.spread_out(count)
        starts = np.r_[0, (kept[1:] + kept[:-1] + 1) // 2]
        return Sample(
            self.values[kept],
            np.add.reduceat(self.weights, starts),
            np.add.reduceat(self.ties, starts),
        )

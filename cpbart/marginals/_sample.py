"""The training responses as distinct values, and what they say of their bounds and atoms."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike

from cpbart._utils import checks
from cpbart._utils.types import Floats, Mask, Positions

_NEIGHBOURS = 10
_FEW_VALUES = 30


@dataclass(frozen=True)
class Sample:
    """The distinct responses with their weights. Each array goes by distinct value."""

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


def tied_values(sample: Sample) -> Floats:
    """Values tied far more often than their neighbours, so not by rounding alone."""
    ties = sample.ties
    n_rows = sample.ties.sum()
    few_values = len(ties) <= min(_FEW_VALUES, n_rows / 10)
    if few_values and (ties == 1).sum() <= 0.02 * n_rows and np.median(ties) > 2:
        return sample.values
    least = np.full(len(ties), max(8, 0.005 * n_rows))
    # A floor or a cap is likelier than a spike in the middle.
    least[[0, -1]] = max(3, 0.0005 * n_rows)
    candidates = np.flatnonzero(ties >= least)
    padded = np.pad(ties.astype(float), _NEIGHBOURS, constant_values=np.nan)
    around = np.delete(sliding_window_view(padded, 2 * _NEIGHBOURS + 1)[candidates], _NEIGHBOURS, 1)
    if len(ties) < 2 or not candidates.size:
        return sample.values[candidates]
    usual = np.nanmedian(around, axis=1)
    # Duplicated rows and rounding raise every value's ties; three Poisson deviations allow for it.
    standing_out = ties[candidates] >= np.maximum(3 * usual, usual + 3 * np.sqrt(usual) - 1)
    return sample.values[candidates[standing_out]]


def seen_bounds(sample: Sample, atoms: Floats) -> Floats:
    """Zero for a response of one sign, one for proportions, and an atom at either end."""
    least, most = sample.values[[0, -1]]
    lower = 0.0 if least >= 0 else -np.inf
    upper = 0.0 if most <= 0 else 1.0 if least >= 0 and 0.5 < most <= 1 else np.inf
    if len(atoms) < len(sample.values):
        lower = least if least in atoms else lower
        upper = most if most in atoms else upper
    return np.array([lower, upper])

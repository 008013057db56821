"""The range of a column in training, and when new rows are too far outside it."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from cpbart._utils.public import public
from cpbart._utils.types import Floats, Saved

# As a share of the range: no row nearer than this is reported.
_MIN_MARGIN = 0.1
_CROWD = 0.4  # of the new rows; another sample of the same rows has very few outside


@public("cpbart")
class ExtrapolationWarning(UserWarning):
    """Some rows lie far outside the range that a column had in training.

    Trees stay flat out there, and the intervals do not allow for a trend that goes on.

    Examples
    --------
    >>> import warnings
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("ignore", ExtrapolationWarning)
    ...     means = model.predict(X + 100)
    """


@dataclass(frozen=True)
class Extent:
    """The range of a column in training."""

    least: float
    most: float
    # How far beyond each end another sample of the same distribution might still reach.
    margin_below: float
    margin_above: float

    @classmethod
    def of(cls, distinct: Floats) -> Self:
        least = float(distinct[0])
        most = float(distinct[-1])
        return cls(least, most, _margin(distinct[::-1]), _margin(distinct))

    @classmethod
    def around(cls, edges: Floats) -> Self:
        """From the bin edges alone, which miss the outermost values and so the true tails."""
        ends = np.r_[edges[0] - abs(edges[0]) * 1e-9, edges, np.nextafter(edges[-1], np.inf)]
        if len(edges) < 2:
            return cls(float(ends[0]), float(ends[-1]), np.inf, np.inf)
        inner = cls.of(ends)
        return cls(inner.least, inner.most, 4 * inner.margin_below, 4 * inner.margin_above)

    def n_far(self, values: Floats) -> int:
        """How many rows are far outside: any past the margins, or a crowd past the ends."""
        near = _MIN_MARGIN * (self.most - self.least)
        if not (
            np.fmin.reduce(values, initial=np.inf) < self.least - near
            or np.fmax.reduce(values, initial=-np.inf) > self.most + near
        ):
            return 0
        outside = (values < self.least - near) | (values > self.most + near)
        if outside.sum() >= max(5, _CROWD * len(values)) and self.margin_above < np.inf:
            return int(outside.sum())
        far = (values < self.least - self.margin_below) | (values > self.most + self.margin_above)
        return int(far.sum())

    def n_forecast(self, values: Floats) -> int:
        """How many rows are outside at all, if they are too many to be so by chance."""
        n_outside = int(np.sum((values < self.least) | (values > self.most)))
        return n_outside if n_outside >= _CROWD * len(values) else 0

    def to_saved(self) -> Saved:
        return {"ends": [self.least, self.most], "margins": [self.margin_below, self.margin_above]}

    @classmethod
    def from_saved(cls, saved: Saved) -> Self:
        return cls(*map(float, saved["ends"]), *map(float, saved["margins"]))


def _margin(outward: Floats) -> float:
    """From distinct values that run towards one end: wide where they thin out slowly."""
    n = len(outward)

    def depth(rank: int) -> float:
        return abs(float(outward[-1]) - float(outward[max(n - 1 - rank, 0)]))

    span = depth(n)
    if not 0 < span < np.inf:
        return np.inf  # a constant column is never split, so nothing hangs on it
    if n < 5:
        return 3 * span
    # About 1 for a flat end, 2 or 3 for a normal tail, and far more for a heavy one.
    heaviness = depth(n // 2) / max(depth(n // 2) - depth(max(n // 10, 1)), 1e-12 * span)
    light = min(max(3 * depth(max(5, n // 20)), _MIN_MARGIN * span), 2 * span)
    return light * min(max(heaviness / 2, 1), 100)

"""Increasing maps from normal scores to values.

The copula's link takes a score z to the pseudo-response v. A noise distribution is the same kind of
map: it takes a standard normal deviate to the noise. One object holds one map, or one for each
draw; with one for each draw, arrays go by (draw, row).
"""

from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from cpbart._native import loops
from cpbart._utils.types import Floats, Foreign, RowIndex

Slope = Floats | float


class Link(Protocol):
    """A rising map from the standard normal, and so a distribution by its quantiles."""

    def forward(self, scores: Floats) -> tuple[Floats, Slope]:
        """The values at these scores, and the slope d value / d score."""

    def inverse(self, values: Floats) -> tuple[Floats, Slope]:
        """The scores of these values, and the slope d score / d value."""

    def of_draws(self, draws: RowIndex) -> "Link":
        """The maps of some of the draws."""

    @property
    def table(self) -> Floats | None:
        """What the compiled kernels read. They take a null table for a straight line."""


@dataclass(slots=True)
class LinearLink:
    """value = slope × score, which is normal. For the Gaussian copula the slope is √(1 + m c)."""

    slope: Slope  # a number, or by (draw, 1)
    table = None

    def forward(self, scores: Floats) -> tuple[Floats, Slope]:
        return self.slope * scores, self.slope

    def inverse(self, values: Floats) -> tuple[Floats, Slope]:
        return values / self.slope, 1 / self.slope

    def of_draws(self, draws: RowIndex) -> "LinearLink":
        return LinearLink(self.slope[draws]) if isinstance(self.slope, np.ndarray) else self


class _Identity(LinearLink):
    """A slope of 1, which needs no pass over the rows."""

    def forward(self, scores: Floats) -> tuple[Floats, Slope]:
        return scores, 1.0

    def inverse(self, values: Floats) -> tuple[Floats, Slope]:
        return values, 1.0


STANDARD_NORMAL = _Identity(1.0)


@dataclass(slots=True)
class TabulatedLink:
    """A cubic through the quantiles at some normal scores, and a straight line beyond."""

    table: Floats  # even or uneven, by (row of the table, knot); or that for each draw
    layouts: dict[str, Foreign] = field(default_factory=dict)  # of `table`, for other kernels

    @property
    def is_uneven(self) -> bool:
        return self.table.shape[-1] == loops.N_UNEVEN_KNOTS

    def forward(self, scores: Floats) -> tuple[Floats, Slope]:
        return loops.table_quantile(self.table, self._for_each_draw(scores))

    def inverse(self, values: Floats) -> tuple[Floats, Slope]:
        return loops.table_score(self.table, self._for_each_draw(values))

    def of_draws(self, draws: RowIndex) -> "TabulatedLink":
        return TabulatedLink(self.table[draws])

    def _for_each_draw(self, points: Floats) -> Floats:
        if self.table.ndim == 2:
            return points
        return np.broadcast_to(points, (len(self.table), points.shape[-1]))


@dataclass(slots=True)
class BrokenLineLink:
    """A learnt link: straight between its corners and past its ends. A chain's draws share it."""

    corners: Floats  # (scores and values, corner)
    table = None

    @classmethod
    def through(cls, scores: Floats, values: Floats) -> "BrokenLineLink":
        """Through the corners that rounding has left above all those before them."""
        is_rising = np.append(True, values[1:] > np.maximum.accumulate(values)[:-1])
        return cls(np.array([scores[is_rising], values[is_rising]]))

    def forward(self, scores: Floats) -> tuple[Floats, Slope]:
        return loops.broken_line(self.corners[0], self.corners[1], scores)

    def inverse(self, values: Floats) -> tuple[Floats, Slope]:
        return loops.broken_line(self.corners[1], self.corners[0], values)

    def of_draws(self, draws: RowIndex) -> "BrokenLineLink":
        return self


@dataclass(slots=True)
class RowLink:
    """A map for each row, which its draws share. The compiled kernels cannot read it."""

    tables: Floats  # by (row, value or slope, knot)
    table = None

    def forward(self, scores: Floats) -> tuple[Floats, Slope]:
        return self._through(loops.table_quantile, scores)

    def inverse(self, values: Floats) -> tuple[Floats, Slope]:
        return self._through(loops.table_score, values)

    def of_draws(self, draws: RowIndex) -> "RowLink":
        return self

    def _through(self, kernel: Foreign, points: Floats) -> tuple[Floats, Slope]:
        if len(self.tables) == 1:
            return kernel(self.tables[0], points)
        values, slopes = kernel(
            self.tables, np.broadcast_to(points, (len(points), len(self.tables))).T
        )
        return values.T, slopes.T

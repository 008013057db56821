"""What is known of each row's response."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from cpbart._utils.types import Floats, Mask, RowIndex
from cpbart.marginals._turnbull import closed, tied_sides


@dataclass(frozen=True)
class Response:
    """Each row's response lies from `low` to `high`. They are equal where it is exact."""

    low: Floats
    high: Floats
    # Whether a row that is censored on the right, and on the left, lies strictly beyond its limit.
    excluded: tuple[bool, bool] = (False, False)

    @classmethod
    def exact(cls, y: Floats) -> Self:
        return cls(y, y)

    @classmethod
    def with_gaps(cls, y: Floats) -> Self:
        """A missing response may be anywhere."""
        return cls(np.where(np.isnan(y), -np.inf, y), np.where(np.isnan(y), np.inf, y))

    def __len__(self) -> int:
        return len(self.low)

    @property
    def is_exact(self) -> Mask:
        return self.low == self.high

    @property
    def is_missing(self) -> Mask:
        return (self.low == -np.inf) & (self.high == np.inf)

    @property
    def is_censored(self) -> Mask:
        return ~self.is_exact & ~self.is_missing

    @property
    def excludes_low(self) -> Mask:
        return self.excluded[0] & (self.high == np.inf)

    @property
    def excludes_high(self) -> Mask:
        return self.excluded[1] & (self.low == -np.inf)

    def excluding(self, sides: tuple[bool, bool]) -> "Response":
        """The same, with the limits on these sides excluded too."""
        return replace(self, excluded=(self.excluded[0] or sides[0], self.excluded[1] or sides[1]))

    def as_its_ties_show(self) -> "Response":
        """With the limits excluded on each side where one of them ties with an exact value."""
        return self.excluding(tied_sides(self.low, self.high))

    def closed_ends(self) -> tuple[Floats, Floats]:
        """Ends that belong to their intervals."""
        return closed(self.low, self.high, self.excluded)

    def take(self, rows: RowIndex) -> "Response":
        return Response(self.low[rows], self.high[rows], self.excluded)

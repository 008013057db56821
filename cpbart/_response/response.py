"""What is known of each row's response."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from cpbart._utils.types import Floats, Mask, RowIndex


@dataclass(frozen=True)
class Response:
    """Each row's response lies from `low` to `high`. They are equal where it is exact."""

    low: Floats
    high: Floats
    excludes_low: bool = False  # as for a survival time, which is after its censoring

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

    def closed_low(self) -> Floats:
        """The low ends, moved past any event that they tie with but do not include."""
        is_tied = ~self.is_exact & np.isin(self.low, self.low[self.is_exact]) & self.excludes_low
        return np.where(is_tied, np.nextafter(self.low, np.inf), self.low)

    def take(self, rows: RowIndex) -> "Response":
        return Response(self.low[rows], self.high[rows], self.excludes_low)

"""What is known of each row's response."""

from dataclasses import dataclass
from typing import Self

from cpbart._utils.types import Floats, Mask, RowIndex


@dataclass(frozen=True)
class Response:
    """Each row's response lies from `low` to `high`. They are equal where it is exact."""

    low: Floats
    high: Floats

    @classmethod
    def exact(cls, y: Floats) -> Self:
        return cls(y, y)

    def __len__(self) -> int:
        return len(self.low)

    @property
    def is_exact(self) -> Mask:
        return self.low == self.high

    def take(self, rows: RowIndex) -> "Response":
        return Response(self.low[rows], self.high[rows])

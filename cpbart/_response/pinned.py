"""The transport of rows some of whose responses are known, and so have all their mass there."""

from dataclasses import dataclass, fields
from typing import ClassVar, Self

import numpy as np

from cpbart._response.transport import NormalScores, Transport
from cpbart._utils.types import Floats, Foreign, Mask, RowIndex


def pinned(transport: Transport, values: Floats) -> Transport:
    """`values` has NaN for a row that is free."""
    if np.isnan(values).all():
        return transport
    shared = {own.name: getattr(transport, own.name) for own in fields(Transport)}
    return PinnedTransport(**shared, free=transport, values=values)


@dataclass(frozen=True, kw_only=True)
class PinnedTransport(Transport):
    """At a known row, every score has the one response. Methods broadcast with the rows last."""

    free: Transport  # what the rows would have if none were known
    values: Floats  # (row,)
    depends_on_row: ClassVar[bool] = True

    def __reduce__(self) -> tuple:
        return pinned, (self.free, self.values)

    @property
    def _values(self) -> Floats:
        return self.values if len(self.values) > 1 else self.values[0]  # which may have no axis

    def _either(self, at_known: Floats | float, at_free: Floats) -> Floats:
        return np.where(np.isnan(self._values), at_free, at_known)

    def take(self, rows: RowIndex) -> Self:
        return pinned(self.free.take(rows), self.values[rows])  # type: ignore[return-value]

    @property
    def tail_indices(self) -> tuple[float, float]:
        return self.free.tail_indices

    def table_over(self, scores: Floats, *, is_coarse: bool = False) -> Foreign:
        return PinnedTable(self.free.table_over(scores, is_coarse=is_coarse), self.values)

    def mass(self, y: Floats) -> Floats:
        return self._either(y == self._values, self.free.mass(y))

    def log_density(self, y: Floats, where: Mask | bool = True) -> Floats:
        y = np.broadcast_to(y, np.broadcast_shapes(np.shape(y), np.shape(self._values)))
        return self._either(-np.inf, self.free.log_density(y, where))

    def log_score_density(self, z: Floats) -> Floats:
        return self.free.log_score_density(z)

    def scores(self, y: Floats) -> NormalScores:
        return self._scores(y, self.free.scores(y), np.inf)

    def finite_scores(self, y: Floats) -> NormalScores:
        return self._scores(y, self.free.finite_scores(y), 0.0)

    def _scores(self, y: Floats, free: NormalScores, elsewhere: float) -> NormalScores:
        other = np.where(y > self._values, elsewhere, -elsewhere)
        return NormalScores(
            self._either(np.where(y == self._values, -np.inf, other), free.low),
            self._either(np.where(y == self._values, np.inf, other), free.high),
        )

    def response(self, z: Floats, *, may_fail: Mask | bool = False) -> Floats:
        return self._either(self._values, self.free.response(z, may_fail=may_fail))

    def broken_bound(self, y: Floats) -> str | None:
        return self.free.broken_bound(y)


class PinnedTable:
    """It answers as a `ResponseTable` does. A known row is 0 throughout, about its own centre."""

    def __init__(self, free: Foreign, values: Floats) -> None:
        self._free = free
        self._is_free = np.isnan(values)
        self.centre = np.where(self._is_free, free.centre, values)
        self.lowest = np.where(self._is_free, free.lowest, 0)
        self.highest = np.where(self._is_free, free.highest, 0)
        self.ends = free.ends

    def integrals(self, z: Floats, squares: bool = False) -> list[Floats]:
        return [
            np.where(self._is_free[:, None], own, 0) for own in self._free.integrals(z, squares)
        ]

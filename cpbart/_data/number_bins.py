"""How an ordered column is read and cut into bins: numbers, dates, durations or times of day."""

from dataclasses import dataclass
from decimal import Decimal
from math import floor
from typing import Self

import numpy as np

from cpbart._data import text
from cpbart._data.columns import Column, Levels, Numbers, missing_in
from cpbart._data.extent import Extent
from cpbart._data.hints import stray_hint
from cpbart._data.rows import Codes
from cpbart._native.bins import find_bins
from cpbart._utils.checks import warn
from cpbart._utils.types import Floats, Saved

MAX_BINS = 255
_MAX_FAR_GAPS = 6


@dataclass(frozen=True)
class NumberBins:
    """How an ordered column was written in training, and where it is cut."""

    kind: str  # "empty" if training had no value at all
    origin: int  # is subtracted from every value; times are in seconds
    edges: Floats  # (bins − 1,), rising
    format: text.Format
    extent: Extent | None
    shares: Floats | None  # of the training rows in each bin, missing first; None if unknown
    is_set = False

    def __post_init__(self) -> None:
        if self.edges.ndim != 1 or len(self.edges) >= MAX_BINS or np.isnan(self.edges).any():
            raise ValueError("A column's bin edges are impossible.")

    @classmethod
    def of(
        cls, kind: str, origin: int, values: Floats, weights: Floats | None, written: text.Format
    ) -> Self:
        distinct, sizes = distinct_values(values, weights)
        edges = edges_between(distinct, sizes)
        if not distinct.size:
            return cls("empty", 0, edges, written, None, np.ones(1))
        in_bins = np.add.reduceat(sizes, np.r_[0, np.searchsorted(distinct, edges, side="right")])
        missing = len(values) - sizes.sum() if weights is None else weights[np.isnan(values)].sum()
        shares = np.r_[missing, in_bins]
        return cls(kind, origin, edges, written, Extent.of(distinct), shares / shares.sum())

    def read(self, column: Column, label: str, name: object) -> Floats:
        """The values less `origin`, with NaN for a missing value."""
        if self.kind == "empty":
            return np.full(len(missing_in(column)), np.nan)
        was_text = isinstance(column, Levels)
        numbers = self._from_text(column, label, name) if isinstance(column, Levels) else column
        values = numbers.minus(self.origin)
        if numbers.kind != self.kind and not np.isnan(values).all():
            raise ValueError(f"In fit, {label} held {self.kind}; now it holds {numbers.kind}.")
        if not was_text and self.format.style == "comma":
            check_no_point(values, label)
        return values

    def _from_text(self, column: Levels, label: str, name: object) -> Numbers:
        try:
            reading = text.read_as(column.take(slice(None)), self.kind, self.format)
        except text.UnclearTextError as error:
            raise ValueError(f"The {label} {error}.") from None
        if reading.strays and self.format.was_text:
            warn(
                f"The {label} holds text such as {reading.strays[0]!r} among its {self.kind}. "
                "That is read as a missing value. If it is a level, fit with a categorical column."
            )
        elif reading.strays:
            cell = reading.strays[0]
            raise ValueError(
                f"In fit, {label} held {self.kind}; now it holds text, such as {cell!r}."
                + stray_hint(cell, name)
            )
        return reading.numbers

    def bin(self, values: Floats) -> Codes:
        return find_bins(values, self.edges)

    def one_of_each_bin(self) -> Floats:
        """The least value of training, the middles of the inner bins, and the greatest value."""
        if not self.edges.size:
            return np.array([self.extent.least if self.extent else 0.0])
        assert self.extent is not None
        middles = np.where(
            np.isfinite(self.edges[:-1]), (self.edges[:-1] + self.edges[1:]) / 2, self.edges[1:]
        )
        return np.r_[self.extent.least, middles, self.extent.most]

    def describe(self, value: float) -> str:
        """A value that `read` gave, as the user would write it."""
        if self.kind.startswith("dates") and np.isfinite(value):
            return str(np.datetime64(int(value + self.origin), "s")).removesuffix("T00:00:00")
        return f"{value + self.origin:g}" + ("" if self.kind == "numbers" else " s")

    def written(self, value: float) -> str:
        """As `describe`, but with every digit, and a duration in bare seconds."""
        if not np.isfinite(value):
            return repr(float(value))
        if self.kind.startswith("dates"):
            moment = np.datetime64(self.origin * 10**6 + floor(value * 1e6), "us")
            return str(moment).removesuffix(".000000").removesuffix("T00:00:00")
        if self.origin:
            return str(Decimal(self.origin) + Decimal(repr(float(value)))).removesuffix(".0")
        return repr(float(value)).removesuffix(".0")

    def to_saved(self) -> Saved:
        return {
            "kind": self.kind,
            "origin": self.origin,
            "edges": self.edges,
            **self.format.to_saved(),
            "extent": None if self.extent is None else self.extent.to_saved(),
            "shares": self.shares,
        }

    @classmethod
    def from_saved(cls, saved: Saved) -> Self:
        return cls(
            str(saved["kind"]),
            int(saved["origin"]),
            np.array(saved["edges"], float),
            text.Format.from_saved(saved),
            None if saved["extent"] is None else Extent.from_saved(saved["extent"]),
            saved["shares"],
        )


def check_no_point(values: Floats, label: str) -> None:
    """In a column of decimal commas, read_csv takes a batch of cells like 1.234 for fractions."""
    present = values[np.isfinite(values)]
    fractions = present[present != np.round(present)]
    could_be_thousands = (
        ((np.abs(fractions) > 1) & (np.abs(fractions) < 1000)).all()
        and np.allclose(1000 * fractions, np.round(1000 * fractions), rtol=0, atol=1e-6)
        and not np.allclose(100 * fractions, np.round(100 * fractions), rtol=0, atol=1e-6)
    )
    if could_be_thousands:
        raise ValueError(
            f"In fit, {label} was written with decimal commas, so {fractions[0]:.3f} may now be "
            "a fraction or thousands. Read both tables with decimal=',' and thousands='.'."
        )


def distinct_values(values: Floats, weights: Floats | None) -> tuple[Floats, np.ndarray]:
    """The values other than NaN, rising, and the weight of the rows that hold each."""
    if weights is not None:
        present = ~np.isnan(values)
        distinct, group = np.unique(values[present], return_inverse=True)
        return distinct, np.bincount(group, weights[present])
    rising = np.sort(values)
    rising = rising[: np.searchsorted(rising, np.nan)]
    is_new = rising[1:] != rising[:-1]
    if is_new.all():
        return rising, np.ones(len(rising))
    starts = np.r_[0, np.flatnonzero(is_new) + 1]
    return rising[starts], np.diff(starts, append=len(rising))


@np.errstate(invalid="ignore", over="ignore")
def edges_between(distinct: Floats, sizes: np.ndarray) -> Floats:
    """Midpoints between the distinct values; if those are too many, at even ranks."""
    if len(distinct) <= MAX_BINS:
        before = np.arange(len(distinct) - 1)
    else:
        far = _far_gaps(distinct)
        before = np.union1d(_even_ranks(sizes, MAX_BINS - len(far)), far)
    low = distinct[before]
    high = distinct[before + 1]
    middle = low / 2 + high / 2
    return np.where((low <= middle) & (middle < high), middle, low)


def _even_ranks(sizes: np.ndarray, n_bins: int) -> np.ndarray:
    """The last value of each bin but the highest."""
    # A heavily tied value needs one bin only, and leaves the others to the rest.
    capped = sizes
    for _ in range(8 if capped.max() > capped.sum() / n_bins else 0):
        capped = np.minimum(capped, capped.sum() / n_bins)
    ranks = np.cumsum(capped, dtype=float)
    wanted = ranks[-1] * np.arange(1, n_bins) / n_bins
    return np.searchsorted(ranks, wanted).clip(0, len(sizes) - 2)


def _far_gaps(distinct: Floats) -> np.ndarray:
    """The values before the gaps that part a sentinel, such as −99999, from the real values."""
    n_outer = 2 * _MAX_FAR_GAPS
    outer = np.r_[:n_outer, len(distinct) - 1 - n_outer : len(distinct) - 1]
    gaps = distinct[outer + 1] - distinct[outer]
    body = distinct[-1 - n_outer] - distinct[n_outer]
    widest = np.argsort(-gaps, kind="stable")[:_MAX_FAR_GAPS]
    return outer[widest[gaps[widest] > body / 2]]

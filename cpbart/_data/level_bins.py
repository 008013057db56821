"""How a column of text or categories is read."""

import zlib
from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from cpbart._data.columns import Column, Levels, Numbers, folded, level_name, missing_in
from cpbart._data.hints import cell_hint
from cpbart._data.number_bins import MAX_BINS, distinct_values, edges_between
from cpbart._data.rows import Codes
from cpbart._data.text import is_missing_mark
from cpbart._native.bins import find_bins
from cpbart._utils.checks import warn
from cpbart._utils.types import Floats, Saved


def _key(name: str) -> str:
    """The same for all the ways in which a person or read_csv may give one level."""
    text = folded(name).removesuffix(" 00:00:00")  # as to_csv drops it from a date
    for number_type in (int, float):
        try:
            return level_name(number_type(text))
        except ValueError:
            continue
    return text


@dataclass(frozen=True)
class LevelBins:
    """The levels that a column had in training, and the bin of each."""

    names: list[str]
    bins: Codes  # (name,)
    is_set: bool  # whether a split takes any set of bins, and not a range of them
    shares: Floats | None  # of the training rows in each bin, missing first; None if unknown

    def __post_init__(self) -> None:
        if self.bins.shape != (len(self.names),) or self.bins.dtype != np.uint8:
            raise ValueError("A column's levels do not match their bins.")

    @classmethod
    def of(cls, column: Levels, weights: Floats | None) -> Self:
        n_levels = len(column.names)
        sizes = np.bincount(column.codes + 1, weights, n_levels + 1)  # the missing come first
        if column.ordered:
            ranks = np.where(column.codes < 0, np.nan, column.codes)
            edges = edges_between(*distinct_values(ranks, weights))
            bins = find_bins(np.arange(n_levels, dtype=float), edges)
        else:
            # The commonest levels keep a bin each, and the rest share the last one.
            kept = np.ones(n_levels, bool)
            if n_levels > MAX_BINS:
                kept[np.argsort(-sizes[1:], kind="stable")[MAX_BINS - 1 :]] = False
                counts = np.bincount(column.codes + 1, minlength=n_levels + 1)[1:]
                kept &= (counts > 1) | (sizes[1:] > 1.5 * sizes[1:].min())
            bins = np.where(kept, np.cumsum(kept), kept.sum() + 1).astype(np.uint8)
        # Two levels have only one split, so they need no sets.
        is_set = not column.ordered and bool(bins.max() > 2)
        return cls(column.names, bins, is_set, np.bincount(np.r_[0, bins], sizes) / sizes.sum())

    @cached_property
    def _position_of(self) -> dict[str, int]:
        return {name: k for k, name in enumerate(self.names)}

    @cached_property
    def _positions_by_key(self) -> dict[str, list[int]]:
        positions = defaultdict(list)
        for k, name in enumerate(self.names):
            positions[_key(name)].append(k)
        return dict(positions)

    def read(self, column: Column, label: str, name: object) -> Floats:
        """Each row's position in `names`: NaN if it is missing, and below 0 if it is unseen."""
        was_retyped = isinstance(column, Numbers)
        if isinstance(column, Numbers):
            if column.kind != "numbers" and not missing_in(column).all():
                return self.read(self._dates_as_text(column, label), label, name)
            column = column.as_levels()
        positions = [self._find(level, label, was_retyped) for level in column.names]
        return np.array([*positions, np.nan])[column.codes]

    def _dates_as_text(self, column: Numbers, label: str) -> Levels:
        """A reader may take for dates what was a level in training, such as 2025-06-11."""
        seconds = column.minus(0)
        present = ~np.isnan(seconds)
        distinct, codes = np.unique(seconds[present].astype("datetime64[s]"), return_inverse=True)
        names = []
        for iso in map(str, distinct):
            known = [name for name in (iso, iso.replace("T", " ")) if name in self._position_of]
            names.append(known[0] if known else iso.replace("T", " ").removesuffix(" 00:00:00"))
        if not column.kind.startswith("dates") or not any(n in self._position_of for n in names):
            raise ValueError(f"In fit, {label} held text; now it holds {column.kind}.")
        all_codes = np.full(len(seconds), -1)
        all_codes[present] = codes
        return Levels(all_codes, names)

    def _find(self, level: str, label: str, was_retyped: bool) -> float:
        exact = self._position_of.get(level)
        if exact is not None and not was_retyped:
            return exact
        alike = self._positions_by_key.get(_key(level), [])
        if len(alike) > 1:
            first, second = (self.names[k] for k in alike[:2])
            warn(
                f"The {label} holds {level!r}, which may be {first!r} or {second!r}: fit kept "
                "those apart. Read the column as text, and spell it as in fit."
            )
        if exact is not None or len(alike) == 1:
            return alike[0] if exact is None else exact
        # A number of its own, so that the rows of one new group can be told from another's.
        return np.nan if is_missing_mark(level) else -1.0 - zlib.crc32(_key(level).encode())

    def warn_of_unseen(self, column: Column, positions: Floats, label: str, name: object) -> None:
        unseen = np.flatnonzero(positions < 0)
        if not unseen.size:
            return
        if isinstance(column, Numbers) and column.kind != "numbers":
            column = self._dates_as_text(column, label)
        levels = column if isinstance(column, Levels) else column.as_levels()
        example = levels.names[levels.codes[unseen[0]]]
        warn(
            f"The {label} has {len(np.unique(positions[unseen])):,} level(s) unseen in fit, such "
            f"as {example!r}. They get the spread of the known levels.{cell_hint(example, name)}"
        )

    def bin(self, positions: Floats) -> Codes:
        known = np.where(positions >= 0, positions, -1).astype(np.intp)
        return np.append(self.bins, np.uint8(0))[known]

    def one_of_each_bin(self) -> Floats:
        return np.unique(self.bins, return_index=True)[1].astype(float)

    def to_saved(self) -> Saved:
        return {
            "names": self.names,
            "bins": self.bins,
            "is_set": self.is_set,
            "shares": self.shares,
        }

    @classmethod
    def from_saved(cls, saved: Saved) -> Self:
        names = [str(name) for name in saved["names"]]
        return cls(names, saved["bins"], bool(saved["is_set"]), saved["shares"])

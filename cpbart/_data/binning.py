"""Columns become bins: one byte for each cell, with 0 for a gap."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray

from cpbart._data.table import Column, Levels, Numbers, Table
from cpbart._data.text import suspicion
from cpbart._native.bins import find_bins
from cpbart._utils.checks import warn
from cpbart._utils.types import Floats, RowIndex, State

Codes = NDArray[np.uint8]

MAX_BINS = 255


def _edges(values: Floats, weights: Floats | None) -> Floats:
    """Midpoints between the distinct values; if those are too many, at even ranks."""
    present = ~np.isnan(values)
    sizes: np.ndarray
    if weights is None:
        distinct, sizes = np.unique(values[present], return_counts=True)
    else:
        distinct, group = np.unique(values[present], return_inverse=True)
        sizes = np.bincount(group, weights[present])
    before = np.arange(len(distinct) - 1)
    if len(distinct) > MAX_BINS:
        # A heavily tied value needs one bin only, and leaves the others to the rest.
        capped = sizes.astype(float)
        for _ in range(8 if capped.max() > capped.sum() / MAX_BINS else 0):
            capped = np.minimum(capped, capped.sum() / MAX_BINS)
        ranks = np.cumsum(capped)
        wanted = ranks[-1] * np.arange(1, MAX_BINS) / MAX_BINS
        before = np.unique(np.searchsorted(ranks, wanted).clip(0, len(distinct) - 2))
    low = distinct[before]
    high = distinct[before + 1]
    with np.errstate(invalid="ignore"):
        middle = low / 2 + high / 2
    return np.where((low <= middle) & (middle < high), middle, low)


def _is_empty(column: Column) -> bool:
    return bool(
        (column.codes < 0).all() if isinstance(column, Levels) else np.isnan(column.minus(0)).all()
    )


@dataclass(frozen=True)
class NumberBins:
    kind: str  # "empty" if training had no value at all
    origin: int
    edges: Floats
    is_set = False

    def __post_init__(self) -> None:
        if self.edges.ndim != 1 or len(self.edges) >= MAX_BINS or np.isnan(self.edges).any():
            raise ValueError("A column's bin edges are impossible.")

    def to_state(self) -> State:
        return {"kind": self.kind, "origin": self.origin, "edges": self.edges}

    @classmethod
    def from_state(cls, state: State) -> Self:
        return cls(str(state["kind"]), int(state["origin"]), np.array(state["edges"], float))

    def encode(self, column: Column, label: str) -> Codes | int:
        if self.kind == "empty":
            return 0
        if isinstance(column, Numbers) and column.kind == self.kind:
            return find_bins(column.minus(self.origin), self.edges)
        if _is_empty(column):
            return 0
        found = (
            column.kind if isinstance(column, Numbers) else f"text, such as {column.names[-1]!r}"
        )
        raise ValueError(f"In fit, {label} held {self.kind}; now it holds {found}.")


@dataclass(frozen=True)
class LevelBins:
    names: list[str]
    bins: Codes  # of each name
    is_set: bool

    def __post_init__(self) -> None:
        if self.bins.shape != (len(self.names),) or self.bins.dtype != np.uint8:
            raise ValueError("A column's levels do not match their bins.")

    @classmethod
    def of(cls, column: Levels, weights: Floats | None, label: str) -> Self:
        present = column.codes >= 0
        weights = None if weights is None else weights[present]
        if column.ordered:
            ranks = np.arange(len(column.names), dtype=float)
            return cls(
                column.names, find_bins(ranks, _edges(ranks[column.codes[present]], weights)), False
            )
        counts = np.bincount(column.codes[present], minlength=len(column.names))
        sizes = np.bincount(column.codes[present], weights, len(column.names))[counts > 0]
        names = [name for name, count in zip(column.names, counts, strict=True) if count]
        if doubt := suspicion(names, counts[counts > 0], column.declared):
            warn(f"The {label} {doubt}")
        kept = np.ones(len(names), bool)
        if len(names) > MAX_BINS:
            kept[np.argsort(-sizes, kind="stable")[MAX_BINS - 1 :]] = False
            kept &= sizes > 1
        bins = np.where(kept, np.cumsum(kept), kept.sum() + 1).astype(np.uint8)
        # Two levels have only one split, so they need no sets.
        return cls(names, bins, bool(bins.max() > 2))

    def to_state(self) -> State:
        return {"names": self.names, "bins": self.bins, "is_set": self.is_set}

    @classmethod
    def from_state(cls, state: State) -> Self:
        return cls([str(name) for name in state["names"]], state["bins"], bool(state["is_set"]))

    @cached_property
    def _bin_of(self) -> dict[str, int]:
        return dict(zip(self.names, self.bins.tolist(), strict=True))

    def encode(self, column: Column, label: str) -> Codes:
        if isinstance(column, Numbers):
            if column.kind != "numbers" and not _is_empty(column):
                raise ValueError(f"In fit, {label} held text; now it holds {column.kind}.")
            column = column.as_levels()
        bins = np.array([self._bin_of.get(name, 0) for name in column.names] + [0], np.uint8)
        unseen = [column.names[k] for k in np.unique(column.codes) if k >= 0 and not bins[k]]
        if unseen:
            warn(
                f"The {label} has {len(unseen):,} level(s) unseen in fit, such as {unseen[0]!r}. "
                "They count as missing."
            )
        return bins[column.codes]


@dataclass(frozen=True)
class Binner:
    names: list[str] | None  # None unless all the columns had text for names
    columns: list[NumberBins | LevelBins]

    @classmethod
    def fit(cls, table: Table, rows: RowIndex, weights: Floats | None) -> tuple[Self, Codes]:
        """Learn the bins from these rows. Also gives their codes, by (column, row)."""
        columns: list[NumberBins | LevelBins] = []
        codes = np.empty(
            (table.n_columns, table.n_rows if weights is None else len(weights)), np.uint8
        )
        for position in range(table.n_columns):
            column = table.column(position)
            label = table.label(position)
            if isinstance(column, Levels):
                column = Levels(column.codes[rows], column.names, column.ordered, column.declared)
                empty = NumberBins("empty", 0, np.empty(0))
                columns.append(empty if _is_empty(column) else LevelBins.of(column, weights, label))
                codes[position] = columns[-1].encode(column, label)
                continue
            origin = column.origin()
            values = column.minus(origin)[rows]
            edges = _edges(values, weights)
            columns.append(
                NumberBins("empty" if np.isnan(values).all() else column.kind, origin, edges)
            )
            codes[position] = find_bins(values, edges)
        named = table.names is not None and all(isinstance(name, str) for name in table.names)
        return cls(table.names if named else None, columns), codes

    def to_state(self) -> State:
        return {"names": self.names, "columns": [column.to_state() for column in self.columns]}

    @classmethod
    def from_state(cls, state: State) -> Self:
        columns = [
            (LevelBins if "names" in saved else NumberBins).from_state(saved)
            for saved in state["columns"]
        ]
        names = state["names"]
        if names is not None and len(set(names)) != len(columns):
            raise ValueError("its column names do not match its columns")
        return cls(names, columns)

    @property
    def is_set(self) -> list[bool]:
        return [column.is_set for column in self.columns]

    def encode(self, table: Table) -> Codes:
        codes = np.empty((len(self.columns), table.n_rows), np.uint8)
        for row, bins, position in zip(codes, self.columns, self.positions(table), strict=True):
            row[:] = bins.encode(table.column(position), table.label(position))
        return codes

    def positions(self, table: Table) -> list[int]:
        """Where each training column is in the table: by name if both have names."""
        if self.names is not None and table.names is not None:
            found: dict[object, int] = {name: k for k, name in enumerate(table.names)}
            known = set(self.names)
            problems: dict[str, list[object]] = {
                "lacks the columns": [name for name in self.names if name not in found],
                "has columns unseen in fit": [name for name in found if name not in known],
            }
            if any(problems.values()):
                listed = [f"{problem} {names[:10]}" for problem, names in problems.items() if names]
                raise ValueError(f"X {', and '.join(listed)}.")
            return [found[name] for name in self.names]
        if table.n_columns != len(self.columns):
            raise ValueError(
                f"X has {table.n_columns} features, but CPBART is expecting "
                f"{len(self.columns)} features as input."
            )
        if self.names is not None:
            warn("X does not have valid feature names, so its columns are matched by position.")
        return list(range(table.n_columns))

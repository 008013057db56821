"""Rows of a table, in the form that the model reads."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from cpbart._utils.arrays import shuffled_levels
from cpbart._utils.types import Floats, Mask, Positions, RowIndex

Codes = NDArray[np.uint8]


@dataclass(frozen=True)
class Unknown:
    """Cells of one column unlike any in training: unseen levels, or its first missing values."""

    column: int
    rows: Mask  # (row,)
    # What such a cell might be: some bins, a number from each, and their probabilities.
    codes: Codes
    numbers: Floats
    probabilities: Floats
    labels: Floats  # (row,): what was read, which tells one unseen level from another
    turns: Positions  # (row,): how far ahead of the others a row is in taking those bins in turn

    def take(self, rows: RowIndex) -> "Unknown":
        return replace(self, rows=self.rows[rows], labels=self.labels[rows], turns=self.turns[rows])

    def padded(self, before: int, after: int) -> "Unknown":
        """Among more rows, which have no such cell."""
        pad = partial(np.pad, pad_width=(before, after))
        return replace(self, rows=pad(self.rows), labels=pad(self.labels), turns=pad(self.turns))


@dataclass(frozen=True)
class Rows:
    """Some rows, binned for the trees, and with the numbers that the terms need."""

    codes: Codes  # by (column, row): the bin, with 0 for a missing value
    numbers: dict[int, Floats] = field(default_factory=dict)  # (row,), by a term's column
    unknown: tuple[Unknown, ...] = ()

    def __len__(self) -> int:
        return self.codes.shape[1]

    def take(self, rows: RowIndex) -> "Rows":
        return Rows(
            self.codes[:, rows],
            {column: values[rows] for column, values in self.numbers.items()},
            tuple(cells.take(rows) for cells in self.unknown),
        )

    def assembled(self, sources: Positions) -> "Rows":
        """New rows, whose cells come from the rows that `sources` names, by (column, row)."""
        return Rows(
            np.array([own.take(rows) for own, rows in zip(self.codes, sources, strict=True)]),
            {column: values[sources[column]] for column, values in self.numbers.items()},
            tuple(cells.take(sources[cells.column]) for cells in self.unknown),
        )

    @staticmethod
    def joined(parts: list["Rows"]) -> "Rows":
        """One after another. They forget which cells are unknown."""
        numbers = {k: np.concatenate([own.numbers[k] for own in parts]) for k in parts[0].numbers}
        return Rows(np.concatenate([own.codes for own in parts], axis=1), numbers)

    def followed_by(self, other: "Rows") -> "Rows":
        unknown = [cells.padded(0, len(other)) for cells in self.unknown]
        unknown += [cells.padded(len(self), 0) for cells in other.unknown]
        return replace(Rows.joined([self, other]), unknown=tuple(unknown))

    def with_unknowns_apart(self, rng: np.random.Generator) -> "Rows":
        """For joint samples: within a draw, only the rows of one unseen level share a stand-in."""
        unknown = []
        for cells in self.unknown:
            labels, label_of = np.unique(cells.labels, return_inverse=True, equal_nan=False)
            unknown.append(replace(cells, turns=rng.integers(2**30, size=len(labels))[label_of]))
        return replace(self, unknown=tuple(unknown))

    def has_unknown(self) -> Mask:
        return np.any([np.zeros(len(self), bool), *(cells.rows for cells in self.unknown)], axis=0)

    def with_stand_ins(self, count: int) -> Iterator["Rows"]:
        """`count` versions of the rows, over which each unknown cell follows its probabilities."""
        picks = []
        for cells in self.unknown:
            running = np.cumsum(cells.probabilities)
            levels = shuffled_levels(count, cells.column)
            picks.append(np.searchsorted(running, running[-1] * levels))
        for turn in range(count):
            codes = self.codes.copy()
            numbers = {column: values.copy() for column, values in self.numbers.items()}
            for cells, pick in zip(self.unknown, picks, strict=True):
                own = pick[(turn + cells.turns[cells.rows]) % count]
                codes[cells.column, cells.rows] = cells.codes[own]
                if cells.column in numbers:
                    numbers[cells.column][cells.rows] = cells.numbers[own]
            yield Rows(codes, numbers)

    def with_column_from(self, column: int, others: np.ndarray) -> "Rows":
        """Each row with one column taken from another row."""
        codes = self.codes.copy()
        codes[column] = codes[column, others]
        numbers = dict(self.numbers)
        if column in numbers:
            numbers[column] = numbers[column][others]
        return Rows(codes, numbers)

    def told_apart(self, columns: Collection[int]) -> Codes:
        """The codes, with four more bytes for each of these columns, whose bins merge values."""
        labels = [np.unique(self.numbers[k], return_inverse=True)[1].astype("u4") for k in columns]
        more = [own.view(np.uint8).reshape(-1, 4).T for own in labels]
        return np.concatenate([self.codes, *more]) if more else self.codes

    def matrix(self, columns: list[int]) -> Floats:
        """Some columns of `numbers`, by (row, column)."""
        return matrix_of(self.numbers, columns, len(self))


def matrix_of(
    numbers: dict[int, Floats], columns: list[int], n_rows: int, rows: RowIndex = slice(None)
) -> Floats:
    """Some columns at `n_rows` rows, filled one by one to spare a second copy."""
    X = np.empty((n_rows, len(columns)), order="F")
    for k, column in enumerate(columns):
        X[:, k] = numbers[column][rows]
    return X

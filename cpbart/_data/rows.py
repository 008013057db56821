"""Rows of a table, in the form that the model reads."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from cpbart._utils.arrays import shuffled_levels
from cpbart._utils.types import Floats, Mask, RowIndex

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
            tuple(replace(cells, rows=cells.rows[rows]) for cells in self.unknown),
        )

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
                codes[cells.column, cells.rows] = cells.codes[pick[turn]]
                if cells.column in numbers:
                    numbers[cells.column][cells.rows] = cells.numbers[pick[turn]]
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

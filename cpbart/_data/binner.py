"""A table becomes bins: one byte for each cell, with 0 for a missing value."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Self

import numpy as np

from cpbart._data import hints, text
from cpbart._data.columns import Column, Levels, Numbers
from cpbart._data.extent import ExtrapolationWarning
from cpbart._data.labels import Labels
from cpbart._data.level_bins import LevelBins
from cpbart._data.number_bins import NumberBins
from cpbart._data.partitioned import PartitionedTable
from cpbart._data.rows import Codes, Rows, Unknown
from cpbart._data.table import Table
from cpbart._native.bins import blank_codes
from cpbart._utils.checks import warn
from cpbart._utils.types import Floats, RowIndex, Saved

ColumnBins = NumberBins | LevelBins


@dataclass(frozen=True)
class Binner:
    """How each column of the training table was read, so that new rows are read alike."""

    labels: Labels
    columns: list[ColumnBins]  # in the order of the training table

    @classmethod
    def fit(
        cls,
        table: Table,
        rows: RowIndex = slice(None),
        weights: Floats | None = None,
        *,
        unbinned: Collection[int] = (),
        groups: Collection[int] = (),
    ) -> tuple[Self, Rows]:
        """Learn the bins from these rows of the table, and encode those rows.

        The `unbinned` columns are kept as numbers too. The `groups` may be identifiers.
        """
        if hint := hints.header_hint(table):
            warn(hint)
        labels = Labels.of(table)
        codes = blank_codes(table.n_columns, len(np.arange(table.n_rows)[rows]))
        columns: dict[int, ColumnBins] = {}
        numbers: dict[int, Floats] = {}
        if isinstance(table, PartitionedTable):
            used = np.zeros(table.n_rows, bool)
            used[rows] = True
            of_numbers, others = table.survey(used, weights)
            numbers = {k: np.empty(codes.shape[1]) for k in unbinned if k in of_numbers}
            for place, own_codes, own_numbers in table.binned(of_numbers, used, unbinned):
                codes[list(of_numbers), place] = own_codes
                for position, values in own_numbers.items():
                    numbers[position][place] = values
            columns.update(of_numbers)
            table = others
        for position in sorted({*range(table.n_columns)} - columns.keys()):
            is_quiet = position in groups
            columns[position], values = _learn(table, position, rows, weights, is_quiet=is_quiet)
            codes[position] = columns[position].bin(values)
            if position in unbinned:
                numbers[position] = values
        return cls(labels, [columns[k] for k in sorted(columns)]), Rows(codes, numbers)

    @property
    def is_set(self) -> list[bool]:
        return [column.is_set for column in self.columns]

    def encode(
        self,
        table: Table,
        *,
        unbinned: Collection[int] = (),
        groups: Collection[int] = (),
        trends: Collection[int] = (),
        bent_trends: Collection[int] = (),
    ) -> Rows:
        """New rows. The `groups` may hold any label, and the `trends` may leave their range.

        The `bent_trends` are not straight in the response, and go wrong as soon as they leave it.
        """
        codes = np.empty((len(self.columns), table.n_rows), np.uint8)
        numbers = {}
        unknown = []
        far: list[str] = []
        bent: list[str] = []
        for k, position in enumerate(self.labels.positions(table)):
            bins = self.columns[k]
            column = table.column(position)
            label = table.label(position)
            name = None if table.names is None else table.names[position]
            values = bins.read(column, label, name)
            codes[k] = bins.bin(values)
            if k in unbinned:
                numbers[k] = values
            if k in groups:
                continue
            if not codes[k].all():
                unknown += _unknown_cells(k, bins, values, codes[k], label)
            if isinstance(bins, LevelBins):
                bins.warn_of_unseen(column, values, label, name)
            elif k not in trends and (extent := bins.extent) is not None:
                n_far = extent.n_far(values)
                if k in bent_trends:
                    n_far = max(n_far, extent.n_forecast(values))
                if n_far:
                    ends = f"{bins.describe(extent.least)} to {bins.describe(extent.most)}"
                    rows = f"{label} ({n_far:,} of {len(values):,} rows; fit saw {ends})"
                    (bent if k in bent_trends else far).append(rows)
        if bent:
            warn(
                f"Some rows lie outside the training range of {', '.join(bent[:5])}. The trend "
                "there is straight in normal scores, and the marginal's tail bends it and its "
                "intervals. For one that is straight in y, use "
                "marginal=GLM('normal', columns=[...]) in place of the term; or name the column in "
                "Linear, and use marginal=scipy.stats.norm with the Gaussian copula.",
                ExtrapolationWarning,
            )
        if far:
            warn(
                f"Some rows lie far outside the training range of {', '.join(far[:5])}. The "
                "predictions there are a guess, and their intervals are too narrow.",
                ExtrapolationWarning,
            )
        if len(codes) >= 3 and (n_empty := np.sum(~codes.any(axis=0))):
            warn(f"X has {n_empty:,} row(s) with no known value at all. {hints.EMPTY_ROWS}")
        return Rows(codes, numbers, tuple(unknown))

    def to_saved(self) -> Saved:
        return {**self.labels.to_saved(), "columns": [bins.to_saved() for bins in self.columns]}

    @classmethod
    def from_saved(cls, saved: Saved) -> Self:
        columns = [
            (LevelBins if "names" in own else NumberBins).from_saved(own)
            for own in saved["columns"]
        ]
        for bins in columns:
            shares = bins.shares
            if shares is not None and not (len(shares) <= 256 and abs(shares.sum() - 1) < 1e-6):
                raise ValueError("the shares of its bins do not add up")
        return cls(Labels.from_saved(saved, len(columns)), columns)


def _learn(
    table: Table, position: int, rows: RowIndex, weights: Floats | None, *, is_quiet: bool
) -> tuple[ColumnBins, Floats]:
    """The bins of one column, and its values as their `read` would give them."""
    column: Column = table.column(position)
    written = text.Format()
    if isinstance(column, Levels):
        name = None if table.names is None else table.names[position]
        column, written, doubt = _interpret(column.take(rows), name, is_group=is_quiet)
        rows = slice(None)
        if doubt and not is_quiet:
            warn(f"The {table.label(position)} {doubt}")
    if isinstance(column, Levels):
        return LevelBins.of(column, weights), np.where(column.codes < 0, np.nan, column.codes)
    origin = column.origin()
    values = column.minus(origin)[rows]
    return NumberBins.of(column.kind, origin, values, weights, written), values


def _interpret(
    column: Levels, name: object, *, is_group: bool
) -> tuple[Column, text.Format, str | None]:
    """Text as the numbers or dates that it plainly holds, or else as levels; and any doubt."""
    as_levels = text.Format()
    if (column.codes < 0).all():
        return Numbers("empty", np.full(len(column.codes), np.nan)), as_levels, None
    if column.ordered:
        return column, as_levels, None
    if is_group:
        return column.as_python_sorts(), as_levels, None
    try:
        reading = None if column.declared else text.discover(column)
    except text.UnclearTextError as error:
        return column, as_levels, f"{error}. Until then it is read as unordered levels."
    if reading is None:
        return column, as_levels, hints.doubt_about_levels(column, name)
    doubt = None
    if reading.strays:
        cell = reading.strays[0]
        doubt = (
            f"holds {reading.numbers.kind}, but also {len(reading.strays):,} other text(s), such "
            f"as {cell!r}. Those are read as missing values.{hints.stray_hint(cell, name)}"
        )
    return reading.numbers, reading.format, doubt


def _unknown_cells(
    position: int, bins: ColumnBins, values: Floats, codes: Codes, label: str
) -> list[Unknown]:
    """The cells in bin 0 for which the trees have learnt no direction."""
    unknown = []
    is_missing = np.isnan(values)
    by_row = values, np.zeros(len(values), np.intp)
    if isinstance(bins, LevelBins) and (is_unseen := (codes == 0) & ~is_missing).any():
        # A new level is like any one of the known levels, however many rows each has.
        levels = np.arange(len(bins.bins), dtype=float)
        unknown.append(
            Unknown(position, is_unseen, bins.bins, levels, np.ones(len(levels)), *by_row)
        )
    if is_missing.any() and bins.shares is None:
        warn(
            f"The {label} has missing values, and this model's file does not say whether training "
            "had any. If it had none, the intervals of those rows are too narrow: fit the model "
            "again."
        )
    elif is_missing.any() and bins.shares is not None and bins.shares[0] == 0:
        numbers = bins.one_of_each_bin()
        seen = bins.bin(numbers)
        unknown.append(
            Unknown(
                position, is_missing, seen, numbers, np.pad(bins.shares, (0, 256))[seen], *by_row
            )
        )
    return unknown

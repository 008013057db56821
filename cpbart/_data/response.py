"""Reads the response, which may be text such as $1,234.50."""

import numpy as np

from cpbart._data import hints, text
from cpbart._data.columns import Levels
from cpbart._data.table import Table, read_series
from cpbart._utils import checks
from cpbart._utils.types import Floats, Foreign


def name_of(y: Foreign) -> str | None:
    name = getattr(y, "name", None)
    return name if isinstance(name, str) and name else None


def read_numbers(y: Foreign, argument: str = "y") -> Floats:
    """An array of any shape, with NaN for a gap."""
    try:
        return checks.floats(y, argument)
    except ValueError:
        cells = np.asarray(y, object)
        if not cells.ndim or not any(isinstance(cell, str) for cell in cells.flat):
            raise
    column = read_series(cells.ravel())
    if not isinstance(column, Levels):
        return column.minus(0).reshape(cells.shape)

    name = name_of(y)
    subject = argument if name is None else f"{argument} (column {name!r})"
    try:
        reading = text.read_as(column, "numbers", text.Format())
    except text.UnclearTextError as error:
        raise ValueError(f"{subject} {error}.") from None
    values = reading.numbers.minus(0)
    unread = np.flatnonzero(np.isnan(values) & (column.codes >= 0))
    if unread.size:
        cell = column.names[column.codes[unread[0]]]
        raise ValueError(
            f"{subject} must hold real numbers, but holds {cell!r} at row {unread[0]}."
            + hints.cell_hint(cell, name)
        )
    return values.reshape(cells.shape)


def check_against_table(y: Floats, table: Table) -> None:
    """Look for rows that are no data: empty ones, and totals."""
    is_gap = np.isnan(y)
    if is_gap.any() and (empty := np.flatnonzero(is_gap & hints.empty_rows(table))).size:
        raise ValueError(
            f"y contains NaN, and the whole of row {empty[0]} is empty. {hints.EMPTY_ROWS}"
        )
    if np.isfinite(y).all() and (hint := hints.totals_hint(y)):
        checks.warn(hint)

"""Signs that a file was not read as its author meant it, each with what to do."""

import re
import unicodedata

import numpy as np

from cpbart._data.columns import Levels, folded, missing_in
from cpbart._data.table import Table
from cpbart._data.text import is_missing_mark
from cpbart._data.written_dates import parse_moment
from cpbart._data.written_numbers import parse_number
from cpbart._utils.types import Floats, Mask

# What pandas, Polars and R call a column whose header is empty.
_UNNAMED = re.compile(r"Unnamed: \d+(\.\d+)?|_duplicated_\d+|\.\.\.\d+|__index_level_\d+__|")
_TOTAL = re.compile(r"(grand |sub)?totals?:?|sum:?|summe|gesamt")
_SEPARATORS = {";": "semicolons", "\t": "tabs", "|": "bars"}
_MIN_IDENTIFIER_ROWS = 20

EMPTY_ROWS = "Remove the empty rows, as with table.dropna(how='all')."


def header_hint(table: Table) -> str | None:
    """From the names of the columns."""
    names = [name for name in table.names or [] if isinstance(name, str)]
    if not names or names == [""]:
        return None
    for mark, plural in _SEPARATORS.items():
        if names[0].startswith("sep=") or (mark in names[0] and _holds(table, mark)):
            return (
                f"X has a column named {names[0][:40]!r}, so the file seems to be separated by "
                f"{plural}. Name the separator, as in read_csv(path, sep={mark!r}), and skip any "
                "line above the header."
            )
    unnamed = [name for name in names if _UNNAMED.fullmatch(name)]
    is_mostly_unnamed = len(unnamed) >= max(len(names) - 1, 1)
    if is_mostly_unnamed and isinstance(table.column(names.index(unnamed[-1])), Levels):
        return (
            f"X has columns with no name, such as {unnamed[-1]!r}, so the file seems to have a "
            "title above its header. Skip it, as in read_csv(path, skiprows=1)."
        )
    if unnamed and unnamed[0] == names[0] and not missing_in(table.column(0)).all():
        return (
            f"The first column of X has no name ({names[0]!r}), so it seems to be a saved index "
            "of row numbers. Drop it, as with read_csv(path, index_col=0)."
        )
    return None


def _holds(table: Table, mark: str) -> bool:
    if table.n_columns == 1:
        return True
    column = table.column(0)
    return isinstance(column, Levels) and any(mark in name for name in column.names[:5])


def cell_hint(cell: str, column_name: object) -> str:
    """For a cell that does not belong in its column: a sentence, or nothing."""
    if isinstance(column_name, str) and folded(cell) == folded(column_name):
        return " The header seems to be repeated among the rows: remove those rows."
    if _TOTAL.fullmatch(folded(cell)):
        return " It seems to be from a row of totals: remove that row."
    for mark, plural in _SEPARATORS.items():
        if mark in cell.strip():
            return f" If the file is separated by {plural}, pass sep={mark!r} to read_csv."
    if isinstance(column_name, str) and _UNNAMED.fullmatch(column_name):
        return " If the file has a title above its header, pass skiprows= to read_csv."
    return ""


def stray_hint(cell: str, column_name: object) -> str:
    """The same for a word among numbers. Among levels, 12b is only a code."""
    if (number := parse_number(cell)) and number.multiplied and not number.is_plainly_multiplied:
        return " If its letter is a multiplier, write K, M or bn right after the digits."
    return cell_hint(cell, column_name)


def totals_hint(y: Floats) -> str | None:
    """Whether the first or the last response is the sum of the others."""
    if len(y) < 8:
        return None
    for row, others in ((len(y) - 1, y[:-1]), (0, y[1:])):
        is_extreme = abs(y[row]) > 1.5 * np.abs(others).max() > 0
        if is_extreme and abs(y[row] - others.sum()) <= 1e-3 * abs(y[row]):
            return (
                f"y holds {y[row]:g} at row {row}, which is the sum of the other rows, so the "
                "table seems to have a row of totals. Remove it."
            )
    return None


def empty_rows(table: Table) -> Mask:
    empty = np.ones(table.n_rows, bool)
    for position in range(table.n_columns):
        if empty.any():
            empty &= missing_in(table.column(position))
    return empty


def _spelling(text: str) -> str:
    """The same for texts that differ in case, accents, spaces or the marks between words."""
    plain = unicodedata.normalize("NFKD", text).casefold()
    plain = "".join(c for c in plain if unicodedata.category(c) not in ("Mn", "Cf"))
    plain = re.sub(r"(?<=[^\W\d_])[-_.\s]+(?=[^\W\d_])|(?<=[^\W\d_])\.\s*$", "", plain)
    return " ".join(plain.split())


def doubt_about_levels(column: Levels, column_name: object) -> str | None:
    """What seems wrong with text that is read as levels, to follow the name of its column."""
    names = column.names
    counts = np.bincount(column.codes[column.codes >= 0], minlength=len(names))
    for name, count in zip(names[:10_000], counts, strict=False):
        is_rare = count <= max(1, 0.02 * counts.sum())
        is_header = isinstance(column_name, str) and folded(name) == folded(column_name)
        is_out_of_place = is_header or _TOTAL.fullmatch(folded(name))
        if is_rare and is_out_of_place and len(names) > 1:
            return f"holds {name!r}.{cell_hint(name, column_name)}"
    if not column.declared and (doubt := _partly_values(names, counts)):
        return doubt
    n_rows = counts.sum()
    if n_rows >= _MIN_IDENTIFIER_ROWS and len(names) >= 0.9 * n_rows:
        return (
            f"looks like an identifier ({len(names):,} levels in {n_rows:,} rows, such as "
            f"{names[0][:40]!r}), which cannot predict new rows. Drop it."
        )
    first_spelling: dict[str, str] = {}
    for name in names:
        other = first_spelling.setdefault(_spelling(name), name)
        if other != name:
            return (
                f"seems to hold one level in several spellings, such as {other!r} and {name!r}. "
                "They are read as different levels."
            )
    return None


def _partly_values(names: list[str], counts: np.ndarray) -> str | None:
    """Numbers or dates in nearly all the rows, or in most of many levels, beside other text."""
    step = len(names) // 1000 + 1
    names = names[::step]
    for what, parse in (("numbers", parse_number), ("dates", parse_moment)):
        is_value = np.array([bool(parse(name)) for name in names])
        others = [name for name in np.array(names, object)[~is_value] if not is_missing_mark(name)]
        in_most_rows = np.average(is_value, weights=counts[::step]) >= 0.95
        in_most_levels = is_value.sum() >= 12 and is_value.mean() >= 0.5
        if others and (in_most_rows or in_most_levels):
            return (
                f"holds {what}, but also text such as {others[0]!r}, so it is read as unordered "
                f"levels. Convert it to {what}, or to a categorical type if levels are meant."
            )
    if len(names) >= 12 and all(re.fullmatch(r"\w{2,3}[-/ ]\w{2,3}", name) for name in names):
        dates = [parse_moment(f"{name}{re.sub(r'[^-/ ]', '', name)}2000") for name in names]
        if all(dates):
            return (
                f"holds dates with a part missing, such as {names[0]!r}, so it is read as "
                "unordered levels. Convert it to dates, with a format."
            )
    return None

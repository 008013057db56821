"""Reads a column of text as the numbers or dates that it plainly holds.

A cell may have several readings, as 1,234 and 03/04/2025 do. A style, such as "comma" or "day
first", picks one. The column decides its style only if just one fits all its cells.
"""

import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from decimal import Decimal

from cpbart._data import written_dates, written_numbers
from cpbart._data.columns import Levels, Numbers, folded, from_objects
from cpbart._utils.types import Foreign

_GAP_MARK = re.compile(
    r"[-–—?.*_/]+|#[a-z/0_ ]+[!?]?|#+|n[./]? ?a\.?|<na>|na[nt]|null|\\n|n\.d\.|err:\d+"
)
# These may also be levels in their own right, so two different ones are not merged.
_GAP_WORDS = ("none", "missing", "unknown", "not available", "no data", "nil", "blank")
# Fewer values than this, beside other text, are as likely to be codes as measurements.
_MIN_MEASUREMENTS = 12
_MAX_STRAY_SHARE = 0.1
_CELLS_TO_TRY = 200

Cells = dict[str, Mapping[str, Foreign]]  # for each text, its value in each style that reads it


class UnclearTextError(ValueError):
    """The message follows the name of a column."""


@dataclass(frozen=True)
class Format:
    """How a column's text was written. Later rows are read in the same way."""

    style: str | None = None  # None where the cells have not decided it
    unit: str | None = None
    was_text: bool = False  # in training; words may then turn up that training happened to lack


@dataclass(frozen=True)
class Reading:
    numbers: Numbers
    format: Format
    strays: list[str]  # cells that are no value and no usual mark for a gap; they became gaps


def is_gap_mark(text: str) -> bool:
    return _GAP_MARK.fullmatch(folded(text)) is not None


def _without_gaps(names: list[str], *, any_word: bool) -> list[str]:
    names = [name for name in names if not is_gap_mark(name)]
    words = {folded(name) for name in names}.intersection(_GAP_WORDS)
    if len(words) > 1 and not any_word:
        return names
    return [name for name in names if folded(name) not in words]


def discover(column: Levels) -> Reading | None:
    """The numbers or dates in a column that is new to us; None if it holds levels."""
    names = _without_gaps(column.names, any_word=False)
    tried = names[:: len(names) // _CELLS_TO_TRY + 1]
    for kind, parse in (
        ("numbers", written_numbers.parse_number),
        ("dates", written_dates.parse_moment),
    ):
        n_read = sum(bool(parse(name)) for name in tried)
        is_mostly = n_read >= max(_MIN_MEASUREMENTS, (1 - _MAX_STRAY_SHARE) * len(tried))
        if tried and (n_read == len(tried) or is_mostly):
            if kind == "numbers" and _are_codes(tried):
                return None
            return _read(column, names, kind, Format())
    return None


def read_as(column: Levels, kind: str, known: Format) -> Reading:
    """The values in a column that is known to hold this kind."""
    return _read(column, _without_gaps(column.names, any_word=True), kind, known)


def _are_codes(names: list[str]) -> bool:
    """Whether digits are labels, as in the postcodes 01067 and 10115, or the rooms 1A and 2B."""
    if any(re.fullmatch(r"0\d+", name.strip()) for name in names):
        return True
    numbers = [written_numbers.parse_number(name) for name in names]
    units = {number.unit for number in numbers if number and number.has_word}
    is_joined = any(re.search(r"\d[A-Za-z]$", name) for name in names)
    return bool(units) and (len(names) < _MIN_MEASUREMENTS or (len(units) > 1 and is_joined))


def _read(column: Levels, names: list[str], kind: str, known: Format) -> Reading:
    unit = None
    if kind == "numbers":
        cells, unit = _number_cells(names, known.unit)
    else:
        moments = {name: written_dates.parse_moment(name) for name in names}
        cells = {name: readings for name, readings in moments.items() if readings}
    styles = written_numbers.STYLES if kind == "numbers" else written_dates.STYLES
    style, is_decided = _choose_style(cells, styles, known.style, has_unit=bool(unit))

    values = [cells[name][style] if name in cells else None for name in column.names]
    values = [_plain(value) for value in values] + [None]
    try:
        numbers = from_objects([values[code] for code in column.codes.tolist()])
    except TypeError as error:
        first, *_, last = cells
        raise UnclearTextError(f"runs from {first!r} to {last!r}, and {error}") from error
    assert isinstance(numbers, Numbers)
    strays = [name for name in names if name not in cells]
    return Reading(numbers, Format(style if is_decided else known.style, unit, True), strays)


def _plain(value: Foreign) -> Foreign:
    """A float where that loses no digit, as the reader of a clean file would have given."""
    if isinstance(value, Decimal):
        return int(value) if 2**53 < abs(value) < 10**60 else float(value)
    return value


def _number_cells(names: list[str], known_unit: str | None) -> tuple[Cells, str | None]:
    parsed = {name: written_numbers.parse_number(name) for name in names}
    numbers = {name: number for name, number in parsed.items() if number}
    units = Counter(number.unit for number in numbers.values())
    usual = known_unit or max(units, key=lambda unit: units[unit], default="")
    for name, number in list(numbers.items()):
        if number.unit == usual or not any(number.readings.values()):
            continue
        if not usual and number.has_word:
            del numbers[name]  # a stray, such as 12b
        elif "%" in (usual, number.unit) or (usual and number.unit):
            raise UnclearTextError(
                f"holds {name!r} among values in {repr(usual) if usual else 'no unit'}, so its "
                "units differ. Convert it to numbers in one unit"
            )
    return {name: number.readings for name, number in numbers.items()}, usual or None


def _choose_style(
    cells: Cells, styles: tuple[str, ...], known: str | None, *, has_unit: bool
) -> tuple[str, bool]:
    """A style that reads every cell, and whether the others are ruled out."""
    fitting = [style for style in styles if all(style in cell for cell in cells.values())]
    if not fitting:
        usual = max(styles, key=lambda style: sum(style in cell for cell in cells.values()))
        odd = next(name for name, cell in cells.items() if usual not in cell)
        other = next(name for name, cell in cells.items() if not cell.keys() & cells[odd].keys())
        raise UnclearTextError(
            f"holds both {other!r} and {odd!r}, which are written in different styles. Write it "
            "in one"
        )
    if known in fitting or len(fitting) == 1:
        return (known if known in fitting else fitting[0]), True
    first = fitting[0]
    if first == "point" and not has_unit and not any("," in name for name in cells):
        return first, False  # as read_csv itself takes 1.234
    for name, cell in cells.items():
        for style in fitting[1:]:
            if cell[style] != cell[first]:
                raise UnclearTextError(_ambiguity(name, cell[first], cell[style]))
    return first, False


def _ambiguity(name: str, one: Foreign, other: Foreign) -> str:
    if isinstance(one, Decimal):
        readings = f"{float(one):g} or {float(other):g}"
        remedy = "Pass thousands= or decimal= to read_csv"
    else:
        readings = f"{one:%d %B %Y} or {other:%d %B %Y}"
        remedy = "Convert it to dates, with dayfirst= or a format"
    return f"is ambiguous: {name!r} may be {readings}, and no cell says which. {remedy}"

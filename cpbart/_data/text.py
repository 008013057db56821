"""Reads a column of text as the numbers or dates that it plainly holds.

A cell may have several readings, as 1,234 and 03/04/2025 do. A style, such as "comma" or "day
first", picks one. The column decides its style only if just one fits all its cells.
Once training has decided it, no cell of later rows changes how another is read.
"""

import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from decimal import Decimal
from statistics import median
from typing import Self

from cpbart._data import written_dates, written_numbers
from cpbart._data.columns import Levels, Numbers, folded, from_objects
from cpbart._data.written_numbers import WrittenNumber
from cpbart._utils.types import Foreign, Saved

_MISSING_MARK = re.compile(
    r"[-–—?.*_/]+|#[a-z/0_ ]+[!?]?|#+|n[./]? ?a\.?|<na>|na[nt]|null|\\n|n\.d\.|err:\d+"
)
# These may also be levels in their own right, so two different ones are not merged.
_MISSING_WORDS = ("none", "missing", "unknown", "not available", "no data", "nil", "blank")
# Fewer values than this, beside other text, are as likely to be codes as measurements.
_MIN_MEASUREMENTS = 12
_MAX_STRAY_SHARE = 0.1
_CELLS_TO_TRY = 200
# Bare numbers that are typically this many times those with a unit, or that much less, lack it.
_OTHER_UNIT_RATIO = 20
_STEP_OF_MULTIPLIERS = 1000  # from thousands to millions, and from those to billions

Cells = dict[str, Mapping[str, Foreign]]  # for each text, its value in each style that reads it


class UnclearTextError(ValueError):
    """The message follows the name of a column."""


@dataclass(frozen=True)
class Format:
    """How a column's text was written. Later rows are read in the same way."""

    style: str | None = None  # None where the cells have not decided it
    unit: str | None = None
    was_text: bool = False  # in training; words may then turn up that training happened to lack
    # As 1.1K has; 3b is then three billion, and no code. None for the response of an older model,
    # which was fitted to $1.2M as 1.2.
    has_multipliers: bool | None = False

    def to_saved(self) -> Saved:
        return {
            "style": self.style,
            "unit": self.unit,
            "has_strays": self.was_text,
            "has_multipliers": self.has_multipliers,
        }

    @classmethod
    def from_saved(cls, saved: Saved) -> Self:
        """Older files lack some of the keys, or all of them."""
        flags = bool(saved.get("has_strays")), saved.get("has_multipliers", False)
        return cls(saved.get("style"), saved.get("unit"), *flags)


@dataclass(frozen=True)
class Reading:
    """A column of text, read as the numbers or dates that it holds."""

    numbers: Numbers
    format: Format
    strays: list[str]  # cells that are no value and no usual mark of a missing one


def is_missing_mark(text: str) -> bool:
    return _MISSING_MARK.fullmatch(folded(text)) is not None


def _without_missing(names: list[str], *, any_word: bool) -> list[str]:
    names = [name for name in names if not is_missing_mark(name)]
    words = {folded(name) for name in names}.intersection(_MISSING_WORDS)
    if len(words) > 1 and not any_word:
        return names
    return [name for name in names if folded(name) not in words]


def discover(column: Levels) -> Reading | None:
    """The numbers or dates in a column that is new to us; None if it holds levels."""
    names = _without_missing(column.names, any_word=False)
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
    return _read(column, _without_missing(column.names, any_word=True), kind, known)


def _are_codes(names: list[str]) -> bool:
    """Whether digits are labels, as in the postcodes 01067 and 10115, or the rooms 1A and 2B."""
    if any(re.fullmatch(r"0\d+", name.strip()) for name in names):
        return True
    numbers = [written_numbers.parse_number(name) for name in names]
    if _has_multipliers([number for number in numbers if number]):
        return len(names) < _MIN_MEASUREMENTS and not any(re.search(r"\d\.\d", n) for n in names)
    units = {number.unit for number in numbers if number and number.has_word}
    is_joined = any(re.search(r"\d[A-Za-z]$", name) for name in names)
    return bool(units) and (len(names) < _MIN_MEASUREMENTS or (len(units) > 1 and is_joined))


def _read(column: Levels, names: list[str], kind: str, known: Format) -> Reading:
    unit = None
    has_multipliers = False
    if kind == "numbers":
        numbers_by_name, has_multipliers = _numbers_of(names, known)
        cells, unit = _in_one_unit(numbers_by_name, known)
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
    written = Format(style if is_decided else known.style, unit, True, has_multipliers)
    return Reading(numbers, written, strays)


def _plain(value: Foreign) -> Foreign:
    """A float where that loses no digit, as the reader of a clean file would have given."""
    if isinstance(value, Decimal):
        return int(value) if 2**53 < abs(value) < 10**60 else float(value)
    return value


def _has_multipliers(numbers: list[WrittenNumber]) -> bool:
    """Whether some cell plainly has one, and no cell has a word that could not be one."""
    return any(number.is_plainly_multiplied for number in numbers) and not any(
        number.has_word and number.multiplied is None for number in numbers
    )


def _numbers_of(names: list[str], known: Format) -> tuple[dict[str, WrittenNumber], bool]:
    """The cells that are numbers, with any multipliers worked in; and whether there were such."""
    numbers = {name: own for name in names if (own := written_numbers.parse_number(name))}
    if known.has_multipliers is None:
        return numbers, False
    is_new = not known.was_text and known.unit is None
    has_multipliers = known.has_multipliers or (is_new and _has_multipliers(list(numbers.values())))
    if has_multipliers and not known.has_multipliers:
        _check_doubtful_multipliers(numbers)
    for name, number in numbers.items():
        # Beside values in "m", 2M is metres too. An older model may even have "k" for its unit.
        is_plain = number.is_plainly_multiplied and not is_new and number.unit != known.unit
        if number.multiplied is not None and (has_multipliers or is_plain):
            numbers[name] = number.multiplied
            if WrittenNumber({}, known.unit or "").has_word:
                raise _units_differ(name, known.unit)
    return numbers, has_multipliers


def _check_doubtful_multipliers(numbers: dict[str, WrittenNumber]) -> None:
    """Beside 3.1K, 2.5m is millions. But 1300m is metres, as nothing leads up to such millions."""
    sizes: dict[bool, dict[str, Decimal]] = {True: {}, False: {}}
    for name, number in numbers.items():
        if number.multiplied is not None:
            sizes[number.is_plainly_multiplied][name] = number.multiplied.size
    plain, doubtful = sizes[True], sizes[False]
    if doubtful and min(doubtful.values()) > _STEP_OF_MULTIPLIERS * max(plain.values()):
        raise _units_differ(next(iter(doubtful)), numbers[next(iter(plain))].unit)


def _in_one_unit(numbers: dict[str, WrittenNumber], known: Format) -> tuple[Cells, str | None]:
    """The cells that are in the column's unit or name none, and that unit."""
    if known.was_text and known.unit is None:
        # Training had bare numbers, so 12b is a stray however many such cells there are now.
        numbers = {name: number for name, number in numbers.items() if not number.has_word}
    units = Counter(number.unit for number in numbers.values())
    usual = known.unit or max(units, key=lambda unit: units[unit], default="")
    cells: Cells = {}
    for name, number in numbers.items():
        if number.unit != usual and any(number.readings.values()):
            if not usual and number.has_word:
                continue  # a stray, such as 12b
            if "%" in (usual, number.unit) or (usual and number.unit):
                raise _units_differ(name, usual)
        cells[name] = number.readings
    if known.unit is None and WrittenNumber({}, usual).has_word:
        _check_bare_numbers(numbers, usual)
    return cells, usual or None


def _check_bare_numbers(numbers: dict[str, WrittenNumber], usual: str) -> None:
    """Beside 1.1 kg, 1.3 may well be in kg, but 950 is not."""
    sizes = {name: own.size for name, own in numbers.items()}
    with_unit = [size for name, size in sizes.items() if size and numbers[name].unit == usual]
    bare = {name: size for name, size in sizes.items() if size and not numbers[name].unit}
    if not (with_unit and bare):
        return
    ratio = float(median(bare.values()) / median(with_unit))
    # Whatever their sizes, a column with "1.1 K" and bare numbers may count in thousands.
    if usual == "k" or not 1 / _OTHER_UNIT_RATIO < ratio < _OTHER_UNIT_RATIO:
        raise _units_differ(next(iter(bare)), usual)


def _units_differ(name: str, usual: str | None) -> UnclearTextError:
    return UnclearTextError(
        f"holds {name!r} among values in {repr(usual) if usual else 'no unit'}, so its units "
        "differ. Convert it to numbers in one unit"
    )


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
    if known in fitting:
        return known, True
    first = fitting[0]
    for name, cell in cells.items():
        if known is not None and known in cell and cell[known] != cell[first]:
            odd = next(other for other in cells if known not in cells[other])
            raise UnclearTextError(
                f"holds {odd!r}, which is not written in the style that fit saw ({known}), so "
                f"{name!r} may be read in two ways. Write it all in one style"
            )
    if len(fitting) == 1:
        return first, True
    if first == "point" and not has_unit and not any("," in name for name in cells):
        # As read_csv itself takes 1.234. Later rows must then take it so too.
        return first, any(cell["point"] != cell["comma"] for cell in cells.values())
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

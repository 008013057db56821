"""Numbers as people write them: 1,234.5 or 1.234,5, with currency, percent, a unit or a K."""

import re
import unicodedata
from dataclasses import dataclass
from decimal import Decimal

_CURRENCY = r"(?:usd|eur|gbp|chf|jpy|cad|aud|inr|sek|nok|dkk|pln|kr\.?|zł|(?:us|[rac])?\$|[€£¥₹₩₽])"
_POWERS = {
    **dict.fromkeys(["k", "thousand"], 3),
    **dict.fromkeys(["lakh", "lakhs"], 5),
    **dict.fromkeys(["m", "mm", "mn", "mio", "mln", "million"], 6),
    **dict.fromkeys(["crore", "crores"], 7),
    **dict.fromkeys(["b", "bn", "bln", "mrd", "billion"], 9),
    **dict.fromkeys(["t", "tn", "trillion"], 12),
}
# Each may also be a unit, such as kelvins, metres, bytes or tonnes, or be part of a code.
_DOUBTFUL_MULTIPLIERS = ("k", "m", "mm", "b", "t", "tn")
_MULTIPLIER = "|".join(_POWERS)
_CELL = re.compile(
    rf"""(?P<open>\()?\s*(?P<sign>[-+])?\s*(?P<before>{_CURRENCY})?\s*(?P<late_sign>[-+(])?\s*
    (?P<digits>\d(?:[\d.,'’ ]*[\d.])?|[.,]\d+)(?P<exponent>e[-+]?\d{{1,3}})?(?P<minus>-)?
    (?P<space>\s*)(?P<after>(?P<multiplier>{_MULTIPLIER})(?:\s*(?P<currency>{_CURRENCY}))?
    |{_CURRENCY}|%|[^\W\d_][^\W\d_]{{0,7}}\d?(?:/[^\W\d_]{{1,3}})?|°[cf]?)?\s*(?P<close>\))?""",
    re.VERBOSE,
)
# A unit that is joined to its number and ends in a digit. Any other is a code, as in 2014Q1.
_AREA_OR_VOLUME = re.compile(r"(?:[cdkm]?m|ft|in|yd|mi)[23]|.*/.*")
_WORDS = {"true": Decimal(1), "false": Decimal(0), "inf": Decimal("inf"), "-inf": Decimal("-inf")}


def _digits_pattern(thousands: str, decimal: str) -> re.Pattern[str]:
    mark = f"[{thousands} '’]"
    grouped = rf"[1-9]\d{{0,2}}(?:{mark}\d{{3}})+|[1-9]\d?(?:{mark}\d\d)+{mark}\d{{3}}"  # or lakhs
    return re.compile(rf"({grouped}|\d*)(?:[{decimal}](\d*))?")


#: Each style is named after its decimal mark.
_DIGITS = {"point": _digits_pattern(",", "."), "comma": _digits_pattern(".", ",")}
STYLES = tuple(_DIGITS)


@dataclass(frozen=True)
class WrittenNumber:
    """A cell's value in each style that can read it, and the signs around its digits."""

    readings: dict[str, Decimal]
    unit: str = ""  # a currency, "%", a unit such as "kg", or nothing
    # Where the unit holds a letter or word that may multiply the number: the cell if it does.
    multiplied: "WrittenNumber | None" = None
    is_plainly_multiplied: bool = False  # as 1.1K, $2m and 3 million are, and 3 m is not

    @property
    def size(self) -> Decimal:
        """Its absolute value, in any one style."""
        return abs(next(iter(self.readings.values())))

    @property
    def has_word(self) -> bool:
        """Whether the unit could as well be part of a code, as in 12B."""
        return self.unit not in ("", "%") and not re.fullmatch(_CURRENCY, self.unit)


def parse_number(text: str) -> WrittenNumber | None:
    as_written = unicodedata.normalize("NFKC", text).strip().replace("−", "-")
    text = as_written.lower()
    if text in _WORDS:
        return WrittenNumber(dict.fromkeys(STYLES, _WORDS[text]))
    cell = _CELL.fullmatch(text.removeprefix("'"))
    if cell is None or len(text) > 60:
        return None
    in_brackets = bool(cell["open"]) or cell["late_sign"] == "("
    if in_brackets != bool(cell["close"]):
        return None
    after = cell["after"] or ""
    if after[-1:].isdigit() and not cell["space"] and not _AREA_OR_VOLUME.fullmatch(after):
        return None
    is_negative = in_brackets or "-" in (cell["sign"], cell["late_sign"], cell["minus"])
    unit = (cell["before"] or "") + after

    readings: dict[str, Decimal] = {}
    for style, pattern in _DIGITS.items():
        if digits := pattern.fullmatch(cell["digits"]):
            whole = re.sub(r"\D", "", digits[1])
            value = Decimal(f"{whole or 0}.{digits[2] or 0}{cell['exponent'] or ''}")
            value = value.scaleb(-2) if unit == "%" else value
            readings[style] = value.copy_negate() if is_negative else value
    # Countries that put these signs first write a decimal point.
    if cell["before"] in ("$", "us$", "£", "¥", "₹") and "point" in readings:
        readings.pop("comma", None)
    if not readings:
        return None
    if not (multiplier := cell["multiplier"]):
        return WrittenNumber(readings, unit)
    currency = (cell["before"] or "") + (cell["currency"] or "")
    scaled = {style: value.scaleb(_POWERS[multiplier]) for style, value in readings.items()}
    is_plain = bool(
        currency or multiplier not in _DOUBTFUL_MULTIPLIERS or re.search(r"\d[kKM]\)?$", as_written)
    )
    return WrittenNumber(readings, unit, WrittenNumber(scaled, currency), is_plain)

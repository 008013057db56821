"""Numbers as people write them: 1,234.5 or 1.234,5, with currency, percent or a unit."""

import re
import unicodedata
from dataclasses import dataclass
from decimal import Decimal

_CURRENCY = r"(?:usd|eur|gbp|chf|jpy|cad|aud|inr|sek|nok|dkk|pln|kr\.?|zł|(?:us|[rac])?\$|[€£¥₹₩₽])"
_CELL = re.compile(
    rf"""(?P<open>\()?\s*(?P<sign>[-+])?\s*(?P<before>{_CURRENCY})?\s*(?P<late_sign>[-+(])?\s*
    (?P<digits>\d(?:[\d.,'’ ]*[\d.])?|[.,]\d+)(?P<exponent>e[-+]?\d{{1,3}})?(?P<minus>-)?\s*
    (?P<after>{_CURRENCY}|%|[^\W\d_][^\W\d_]{{0,7}}\d?(?:/[^\W\d_]{{1,3}})?|°[cf]?)?\s*(?P<close>\))?""",
    re.VERBOSE,
)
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

    @property
    def has_word(self) -> bool:
        """Whether the unit could as well be part of a code, as in 12B."""
        return self.unit not in ("", "%") and not re.fullmatch(_CURRENCY, self.unit)


def parse_number(text: str) -> WrittenNumber | None:
    text = unicodedata.normalize("NFKC", text).strip().lower().replace("−", "-")
    if text in _WORDS:
        return WrittenNumber(dict.fromkeys(STYLES, _WORDS[text]))
    cell = _CELL.fullmatch(text.removeprefix("'"))
    if cell is None or len(text) > 60:
        return None
    in_brackets = bool(cell["open"]) or cell["late_sign"] == "("
    if in_brackets != bool(cell["close"]):
        return None
    is_negative = in_brackets or "-" in (cell["sign"], cell["late_sign"], cell["minus"])
    unit = (cell["before"] or "") + (cell["after"] or "")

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
    return WrittenNumber(readings, unit) if readings else None

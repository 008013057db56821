"""Dates, periods and times of day as people write them. Nothing here guesses an order."""

import re
from contextlib import suppress
from datetime import date, datetime, time

Moment = datetime | time

#: The orders in which a date of three numbers may be written.
STYLES = ("day first", "month first", "year first")

_MONTH_NAMES = (
    "january february march april may june july august september october november december"
)
_MONTHS = {
    name[:length]: number
    for number, name in enumerate(_MONTH_NAMES.split(), 1)
    for length in (3, 4, len(name))
}
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+")
_CLOCK = re.compile(
    r"(?:^|[\st,]+)(?P<hour>\d{1,2})(?P<rest>:\d\d(?::\d\d(?:[.,]\d+)?)?)\s*(?P<half>[ap]m)?"
    r"\s*(?P<zone>z|utc|gmt|[-+]\d\d(?::?\d\d)?)?$"
)
_THREE_NUMBERS = re.compile(r"(\d{1,4})([-/.]) ?(\d{1,2})\2 ?(\d{1,4})")
_QUARTERS = (
    re.compile(r"(?P<year>\d{4})[- /]?q(?P<quarter>[1-4])"),
    re.compile(r"q(?P<quarter>[1-4])[- /]?(?P<year>\d{4})"),
)
_YEAR_AND_MONTH = (
    re.compile(r"(?P<year>[12]\d{3})[-/m](?P<month>\d\d)"),
    re.compile(r"(?P<month>\d\d?)[-/](?P<year>[12]\d{3})"),
)


def parse_moment(text: str) -> dict[str, Moment]:
    """The cell's value in each style that can read it; empty if it is no date or time."""
    text = _WEEKDAY.sub("", " ".join(text.lower().split()))
    if len(text) > 60:
        return {}
    try:
        text, clock = _split_clock(text)
        if not text:
            return {} if clock is None else dict.fromkeys(STYLES, clock)
        days = _three_numbers(text) or dict.fromkeys(STYLES, _period(text) or _named_month(text))
    except ValueError:  # such as the 31st of February
        return {}
    return {style: datetime.combine(day, clock or time()) for style, day in days.items() if day}


def _split_clock(text: str) -> tuple[str, time | None]:
    """What stands before a time of day, and that time."""
    clock = _CLOCK.search(text)
    if clock is None:
        return text, None
    hour = int(clock["hour"])
    if clock["half"] and hour <= 12:
        hour = hour % 12 + 12 * (clock["half"] == "pm")
    zone = "+00:00" if clock["zone"] in ("z", "utc", "gmt") else clock["zone"] or ""
    return text[: clock.start()], time.fromisoformat(f"{hour:02}{clock['rest']}{zone}")


def _year(digits: str) -> int:
    """Two digits stand for 1969 to 2068, as in POSIX."""
    if len(digits) not in (2, 4):
        raise ValueError("a year has two or four digits")
    return int(digits) if len(digits) == 4 else 1969 + (int(digits) - 69) % 100


def _three_numbers(text: str) -> dict[str, date | None]:
    parts = _THREE_NUMBERS.fullmatch(text)
    if parts is None:
        return {}
    first, mark, second, third = parts.groups()
    if len(first) == 4:
        return dict.fromkeys(STYLES, date(int(first), int(second), int(third)))
    if mark == "." and len(first + second + third) < 6:  # a version, such as 1.2.10
        return {}
    orders = {"day first": (third, second, first), "month first": (third, first, second)}
    if mark == "-" and len(third) == 2:
        orders["year first"] = (first, second, third)
    days: dict[str, date | None] = {}
    for style, (year, month, day) in orders.items():
        with suppress(ValueError):
            days[style] = date(_year(year), int(month), int(day))
    return days


def _period(text: str) -> date | None:
    """The first day of a quarter, a month or an ISO week."""
    for pattern in _QUARTERS:
        if found := pattern.fullmatch(text):
            return date(int(found["year"]), 3 * int(found["quarter"]) - 2, 1)
    for pattern in _YEAR_AND_MONTH:
        if found := pattern.fullmatch(text):
            return date(int(found["year"]), int(found["month"]), 1)
    if found := re.fullmatch(r"(\d{4})-?w(\d\d)", text):
        return date.fromisocalendar(int(found[1]), int(found[2]), 1)
    if found := re.fullmatch(r"(\d{4}-\d\d-\d\d)/\d{4}-\d\d-\d\d", text):  # a week of pandas
        return date.fromisoformat(found[1])
    return None


def _named_month(text: str) -> date | None:
    """11 Jun 2025, June 11th, 2025, 11-Jun-25, 2025-Jun-11 or June 2025."""
    words = re.findall(r"\d+|[^\s\d.,/-]+", re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", text))
    names = [word for word in words if not word.isdecimal()]
    numbers = [word for word in words if word.isdecimal()]
    if len(names) != 1 or names[0] not in _MONTHS:
        return None
    month = _MONTHS[names[0]]
    if len(numbers) == 1 and len(numbers[0]) == 4:
        return date(int(numbers[0]), month, 1)
    if len(numbers) != 2 or max(map(len, numbers)) > 4:
        return None
    year, day = numbers if len(numbers[0]) == 4 else numbers[::-1]
    return date(_year(year), month, int(day))

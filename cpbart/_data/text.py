"""Signs that a text column is not the set of categories that it is taken for."""

import re
import unicodedata

import numpy as np

_NUMBER = re.compile(r"[(<>~]?[-+−]?[-+−]?(\d[\d.,'’]*|[.,]\d+)([eE][-+]?\d+)?[-%)]?")
_CURRENCY_CODE = re.compile(r"^(USD|EUR|GBP|CHF|JPY|R(?=\$))|(USD|EUR|GBP|CHF|JPY|kr\.?)$")
_DATE = re.compile(r"\s*\d{1,4}([-/.])(\d{1,2}|[A-Za-z]{3})\1\d{1,4}([ T].*)?")
_MIN_IDENTIFIER_ROWS = 20


def _is_number(text: str) -> bool:
    bare = _CURRENCY_CODE.sub("", text.strip())
    bare = "".join(c for c in bare if not c.isspace() and unicodedata.category(c) != "Sc")
    return _NUMBER.fullmatch(bare) is not None


def _spelling(text: str) -> str:
    """The same for texts that differ in case, accents, spaces or the marks between words."""
    plain = unicodedata.normalize("NFKD", text).casefold()
    plain = "".join(c for c in plain if unicodedata.category(c) not in ("Mn", "Cf"))
    plain = re.sub(r"(?<=[^\W\d_])[-_.\s]+(?=[^\W\d_])|(?<=[^\W\d_])\.\s*$", "", plain)
    return " ".join(plain.split())


def suspicion(names: list[str], counts: np.ndarray, declared: bool) -> str | None:
    """What seems wrong with levels that occur `counts` times, to follow "column x"."""
    step = max(len(names) // 1000, 1)
    for what, matches in (("dates", _DATE.fullmatch), ("numbers", _is_number)):
        alike = np.array([bool(matches(name)) for name in names[::step]])
        # By rows or by levels: a mark for "missing" may fill many rows, but it is one level.
        share = max(alike.mean(), np.average(alike, weights=counts[::step]))
        if share >= 0.8 and not declared:
            example = names[::step][int(alike.argmax())]
            return (
                f"is text that looks like {what}, such as {example!r}, and is read as unordered "
                f"levels. Convert it to {what}, or to a categorical type if levels are meant."
            )
    n_rows = counts.sum()
    if n_rows >= _MIN_IDENTIFIER_ROWS and len(names) >= 0.9 * n_rows:
        return (
            f"looks like an identifier ({len(names):,} levels in {n_rows:,} rows), which cannot "
            "predict new rows. Drop it."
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

"""What is known of each row's response: its value, or an interval in which it lies."""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from cpbart._data.text import Format
from cpbart._utils import checks
from cpbart._utils.public import public
from cpbart._utils.types import Floats, Foreign, Mask, RowIndex
from cpbart.marginals._turnbull import closed, tied_sides

_INTERVALS = np.dtype([("low", float), ("high", float)])


@dataclass(frozen=True)
class Response:
    """Each row's response lies from `low` to `high`. They are equal where it is exact."""

    low: Floats  # (row,); −∞ if it is open below
    high: Floats  # (row,); ∞ if it is open above
    # Whether a row that is censored on the right, and on the left, lies strictly beyond its limit.
    excluded: tuple[bool, bool] = (False, False)
    name: str | None = None
    format: Format = field(default_factory=Format)  # how it was written, if it was text

    @classmethod
    def exact(cls, y: Floats) -> Self:
        return cls(y, y)

    @classmethod
    def with_missing(cls, y: Floats) -> Self:
        """A missing response may be anywhere."""
        return cls(np.where(np.isnan(y), -np.inf, y), np.where(np.isnan(y), np.inf, y))

    def __len__(self) -> int:
        return len(self.low)

    @property
    def is_exact(self) -> Mask:
        return self.low == self.high

    @property
    def is_missing(self) -> Mask:
        return (self.low == -np.inf) & (self.high == np.inf)

    @property
    def is_censored(self) -> Mask:
        return ~self.is_exact & ~self.is_missing

    @property
    def excludes_low(self) -> Mask:
        return self.excluded[0] & (self.high == np.inf)

    @property
    def excludes_high(self) -> Mask:
        return self.excluded[1] & (self.low == -np.inf)

    def excluding(self, sides: tuple[bool, bool]) -> "Response":
        """The same, with the limits on these sides excluded too."""
        return replace(self, excluded=(self.excluded[0] or sides[0], self.excluded[1] or sides[1]))

    def as_its_ties_show(self) -> "Response":
        """With the limits excluded on each side where one of them ties with an exact value."""
        return self.excluding(tied_sides(self.low, self.high))

    def closed_ends(self) -> tuple[Floats, Floats]:
        """Ends that belong to their intervals."""
        return closed(self.low, self.high, self.excluded)

    def take(self, rows: RowIndex) -> "Response":
        return replace(self, low=self.low[rows], high=self.high[rows])


@public("cpbart")
def censored(low: ArrayLike, high: ArrayLike) -> np.ndarray:
    """Responses that lie from ``low`` to ``high``, for `CPBART.fit` and the scores.

    Equal ends are an exact value, and an infinite end is open: ``(t, inf)`` is censored on the
    right, and ``(-inf, limit)`` on the left. A finite end belongs to its interval, as in
    "5 or more". But if an exact value in training ties with a limit, as an event does with the end
    of follow-up, `CPBART.fit` takes the rows censored on that side to lie strictly beyond theirs.

    Parameters
    ----------
    low, high : array-like of shape (n_rows,), or float

    Returns
    -------
    ndarray of shape (n_rows,)
        With the fields ``low`` and ``high``. It can be indexed and split like any ``y``.

    Examples
    --------
    >>> censored([2.0, 5.0, -np.inf], [2.0, np.inf, 0.1])["high"]
    array([2. , inf, 0.1])
    """
    ends = []
    for name, given in (("low", low), ("high", high)):
        values = checks.floats(given, name)
        if np.isnan(values).any():
            row = np.flatnonzero(np.isnan(values))[0]
            raise ValueError(f"{name} contains NaN, at row {row}. Write an open end as infinity.")
        if (np.abs(values[np.isfinite(values)]) > checks.MAX_RESPONSE).any():
            raise ValueError(f"{name} contains a value over 1e150.")
        ends.append(values)
    shapes = {end.shape for end in ends} - {()}
    if len(shapes) != 1 or len(shape := shapes.pop()) != 1:
        raise ValueError(f"low and high must have one value a row; got {[e.shape for e in ends]}.")
    result = np.empty(shape, _INTERVALS)
    result["low"] = ends[0]
    result["high"] = ends[1]
    is_empty = (ends[0] > ends[1]) | (ends[0] == np.inf) | (ends[1] == -np.inf)
    if is_empty.any():
        row = np.flatnonzero(is_empty)[0]
        raise ValueError(
            f"low must not be above high, nor both the same infinity; at row {row} they are "
            f"{result['low'][row]:g} and {result['high'][row]:g}."
        )
    return result


def is_censored(y: Foreign) -> bool:
    return isinstance(y, np.ndarray | np.void) and y.dtype.names is not None


def read_censored(y: np.ndarray) -> Response:
    """From what `censored` gives, or from scikit-survival's array of events and times."""
    y = np.atleast_1d(y)
    names = y.dtype.names or ()
    if names == _INTERVALS.names:
        intervals = censored(y["low"], y["high"])
        return Response(intervals["low"].copy(), intervals["high"].copy())
    flags = [name for name in names if y.dtype[name].kind == "b"]
    flags = flags or [name for name in names[:1] if np.isin(y[name], (0, 1)).all()]
    if len(names) != 2 or len(flags) != 1:
        raise ValueError(
            "A structured y must come from cpbart.censored, or have a boolean field for the event "
            f"and a field for the time; got the fields {names}."
        )
    (time_name,) = set(names) - set(flags)
    times = np.array(checks.response(y[time_name], f"The field {time_name!r} of y"))
    is_event = y[flags[0]].astype(bool) != flags_censoring(y)
    return Response(times, np.where(is_event, times, np.inf), excluded=(True, False))


def flags_censoring(y: np.ndarray) -> bool:
    """Whether the flag of a structured array is named for the opposite of an event.

    "cens" and "censor" are not, since well-known tables use them for the event.
    """
    names = {"".join(filter(str.isalpha, name.lower())) for name in y.dtype.names or ()}
    return not names.isdisjoint({"censored", "iscensored", "wascensored", "rightcensored"})


def describe_censoring(response: Response, *, learns_link: bool) -> str | None:
    """How many rows are censored in each way, and how their limits are read."""
    has_low, has_high = np.isfinite(response.low), np.isfinite(response.high)
    right, left = response.excluded
    kinds = {
        "strictly after their limit" if right else "at or above their limit": has_low & ~has_high,
        "strictly below their limit" if left else "at or below their limit": has_high & ~has_low,
        "in an interval": has_low & has_high & ~response.is_exact,
    }
    parts = [f"{rows.sum():,} rows lie {kind}" for kind, rows in kinds.items() if rows.any()]
    if learns_link:
        parts.append("censoring depends on the columns, so link='auto' learns the link")
    return "; ".join(parts) or None

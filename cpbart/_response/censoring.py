"""Responses that are known only to lie in an interval."""

import numpy as np
from numpy.typing import ArrayLike

from cpbart._response.response import Response
from cpbart._utils import checks
from cpbart._utils.public import public
from cpbart._utils.types import Foreign

_INTERVALS = np.dtype([("low", float), ("high", float)])


@public("cpbart")
def censored(low: ArrayLike, high: ArrayLike) -> np.ndarray:
    """Responses that lie from ``low`` to ``high``, for `CPBART.fit` and the scores.

    Equal ends are an exact value, and an infinite end is open: ``(t, inf)`` is censored on the
    right, and ``(-inf, limit)`` on the left. A finite end belongs to its interval.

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
    return Response(times, np.where(y[flags[0]], times, np.inf), excludes_low=True)

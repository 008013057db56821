"""The methods that a marginal of one's own leaves out, worked out from the one that it has.

Pickles name `Derived`, so it stays in this file.
"""

from collections.abc import Callable

import numpy as np
from scipy.special import ndtr, ndtri

from cpbart._utils.types import Floats, Foreign, Mask

_SIGN_BIT = np.int64(-(2**63))
_STRIDE = 4.0  # of a search outwards: few steps, and never far past the answer
_LEAST_LEVEL, _GREATEST_LEVEL = 1e-300, 1 - 2**-53
_NEAR_ONE = 1e-9  # a cdf that stops rising this close to 1 has met its own rounding
_BOUND_TOLERANCE = 0.01  # as a share of the interquartile range
_STEP = 1e-4  # in the normal score; it balances the errors of rounding and of curvature


def lacking_methods(dist: Foreign) -> list[str]:
    """What a distribution needs and cannot be given. With no cdf, nobody can write a density."""

    def has(name: str) -> bool:
        return callable(getattr(dist, name, None))

    if not has("cdf"):
        return [] if has("ppf") else ["cdf or ppf"]
    return [] if has("logpdf") or has("pmf") else ["logpdf"]


def complete(dist: Foreign) -> None:
    """Give it each of cdf, ppf and logpdf that it lacks; and sf or isf, if it has the other."""
    own = {name for name in _DERIVATIONS if callable(getattr(dist, name, None))}
    wanted = {"cdf", "ppf", "logpdf"} | ({"sf", "isf"} if own & {"sf", "isf"} else set())
    if {"cdf", "ppf"} <= own:  # nothing needs inverting, so sf and isf stay optional
        wanted = {"logpdf"}
    for name in wanted - own:
        how = "no density" if name == "logpdf" and "cdf" in own else name
        try:
            object.__setattr__(dist, name, Derived(dist, how))  # a frozen dataclass too
        except AttributeError:
            raise TypeError(
                f"{type(dist).__name__} lacks {name}, and its __slots__ leave no room for one."
            ) from None


class Derived:
    """A method of a distribution that is worked out from its other methods."""

    def __init__(self, dist: Foreign, name: str) -> None:
        self.dist = dist
        self.name = name

    @np.errstate(all="ignore")
    def __call__(self, x: Floats) -> Floats:
        derive = _DERIVATIONS.get(self.name, _no_density)
        return derive(self.dist, np.asarray(x, float))


def _call(dist: Foreign, method: str, x: Floats) -> Floats:
    result = np.asarray(getattr(dist, method)(x.copy()), float)
    if np.isnan(result).any():
        at = np.broadcast_to(x, result.shape)[np.isnan(result)].flat[0]
        raise ValueError(
            f"The marginal's {method} gave nan at {at:g}, while it was being inverted."
        )
    return result


def _least(holds: Callable[[Floats], Mask], low: Floats, high: Floats) -> Floats:
    """The least float above `low` that meets a rising condition, which `high` is taken to meet.

    The floats are bisected by their ranks, so 64 steps land exactly on an atom of any size.
    """

    def flipped(bits: np.ndarray) -> np.ndarray:
        """Between a float's bits and its rank. The bits of negative floats run backwards."""
        return np.where(bits < 0, _SIGN_BIT - bits, bits)

    below, above = (flipped(np.array(end, float).view(np.int64)) for end in (low, high))
    while (is_open := below + 1 < above).any():
        middle = np.where(is_open, (below >> 1) + (above >> 1) + (below & above & 1), above)
        is_met = holds(flipped(middle).view(float))
        above = np.where(is_open & is_met, middle, above)
        below = np.where(is_open & ~is_met, middle, below)
    return flipped(above).view(float)


def _least_reaching(rising: Callable[[Floats], Floats], levels: Floats, top: float) -> Floats:
    """The least y at which a function that rises to `top` reaches each level."""
    reached = rising(np.zeros(levels.shape))
    side = np.where(reached >= levels, -1.0, 1.0)
    near, far = np.zeros(side.shape), side
    is_lost = np.zeros(side.shape, bool)
    while True:
        before, reached = reached, rising(far)
        is_short = (reached >= levels) == (side < 0)
        has_stalled = (reached == before) & (reached > top - _NEAR_ONE) & (side > 0)
        is_lost |= is_short & (has_stalled | (np.abs(far) > 1e300))
        goes_on = is_short & ~is_lost
        if not goes_on.any():
            break
        near, far = np.where(goes_on, far, near), np.where(goes_on, _STRIDE * far, far)
    found = _least(lambda y: rising(y) >= levels, np.minimum(near, far), np.maximum(near, far))
    return np.where(is_lost, side * np.inf, found)


def _with_open_ends(quantile: Callable[[Floats], Floats], q: Floats, direction: int) -> Floats:
    """A tail underflows at some finite y, which is a bound only if the quantiles crowd there."""
    y = quantile(q.clip(_LEAST_LEVEL, _GREATEST_LEVEL))
    if not ((q == 0) | (q == 1)).any():
        return y
    spread = np.abs(quantile(np.full(q.shape, 0.75)) - quantile(np.full(q.shape, 0.25)))
    inner = quantile(np.where(q == 0, 1e-150, 1 - 1e-12))
    is_open = ((q == 0) | (q == 1)) & ~(np.abs(y - inner) <= _BOUND_TOLERANCE * spread)
    return np.where(is_open, np.copysign(np.inf, direction * (q - 0.5)), y)


def _ppf(dist: Foreign, q: Floats) -> Floats:
    def quantile(levels: Floats) -> Floats:
        return _least_reaching(lambda y: _call(dist, "cdf", y), levels, 1)

    return _with_open_ends(quantile, q, 1)


def _isf(dist: Foreign, q: Floats) -> Floats:
    def quantile(levels: Floats) -> Floats:
        return _least_reaching(lambda y: -_call(dist, "sf", y), -levels, 0)

    return _with_open_ends(quantile, q, -1)


def _least_level(holds: Callable[[Floats], Mask], shape: tuple[int, ...]) -> Floats:
    """Of a condition that rises with the level: 0 if all meet it, and 1 if none does."""
    first = np.full(shape, _LEAST_LEVEL)
    is_first = holds(first)
    ends = np.broadcast_arrays(first, np.where(is_first, first, 1.0))
    return np.where(is_first, 0, _least(lambda q: holds(np.minimum(q, _GREATEST_LEVEL)), *ends))


def _cdf(dist: Foreign, y: Floats) -> Floats:
    """The greatest level whose quantile is at most y."""
    past = _least_level(lambda q: _call(dist, "ppf", q) > y, y.shape)
    return np.where(past < 1, np.nextafter(past, 0), 1)


def _sf(dist: Foreign, y: Floats) -> Floats:
    return _least_level(lambda q: _call(dist, "isf", q) <= y, y.shape)


def _logpdf(dist: Foreign, y: Floats) -> Floats:
    """p(y) = φ(z) / (dy/dz), with the slope from the quantiles on each side of the score z."""
    below = _call(dist, "cdf", y)
    logs = _log_slope(lambda q: _call(dist, "ppf", q), below)
    if hasattr(dist, "isf"):
        upper = _log_slope(lambda q: -_call(dist, "isf", q), _call(dist, "sf", y))
        logs = np.where(below > 0.5, upper, logs)
    return logs


def _log_slope(quantile: Callable[[Floats], Floats], levels: Floats) -> Floats:
    z = ndtri(levels.clip(_LEAST_LEVEL, _GREATEST_LEVEL))
    # Near 1 the levels are few, so the step takes in some, and is measured after their rounding.
    least_step = 4 * np.spacing(levels)
    low = np.minimum(ndtr(z - _STEP), levels - least_step).clip(_LEAST_LEVEL, _GREATEST_LEVEL)
    high = np.maximum(ndtr(z + _STEP), levels + least_step).clip(_LEAST_LEVEL, _GREATEST_LEVEL)
    slope = (quantile(high) - quantile(low)) / (ndtri(high) - ndtri(low))
    logs = -(z**2 + np.log(2 * np.pi)) / 2 - np.log(slope)
    return np.where((levels > 0) & (levels < 1) & ~np.isnan(logs), logs, -np.inf)


def _no_density(dist: Foreign, y: Floats) -> Floats:
    """Of a distribution with a cdf and a pmf alone, which is all atoms."""
    return np.log(_call(dist, "pmf", y))


_DERIVATIONS = {"cdf": _cdf, "ppf": _ppf, "sf": _sf, "isf": _isf, "logpdf": _logpdf}

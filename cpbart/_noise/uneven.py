"""Tables whose knots go where the distribution needs them, as it does between two modes.

The score hardly moves across a valley, so knots at even scores would step over it. An uneven table
has shape (3, knots): the quantiles, their slopes in the score, and the scores. It costs a search
at every point, so only a noise distribution that needs it gets it.
"""

from collections.abc import Callable

import numpy as np
from scipy.special import ndtri

from cpbart._native import loops
from cpbart._noise.tabulate import NOT_SMOOTH, Integral, even_table, is_smooth, normal_logpdf
from cpbart._utils.types import Floats

# Half of the errors that docs/model.md promises, in the score and in the log density, out to ±5.
_TOLERANCES = np.array([0.001, 0.01])
_CHECKED_REACH = 5
_LEAST_CHECKED_LOG_SLOPE = -12  # in a deeper valley, under one row in 100,000 would fall
_KNEE = 40  # in tenths of the distribution's scale, so past the modes of most distributions
_SHARE_FOR_BENDS = 0.3  # arbitrary; a spike or a Cauchy tail needs about this many knots
# Of dz/dt. It fills a deeper valley, in which the knots' scores could not be told apart.
_FLOOR = 1e-9
_FINENESSES = (1, 2, 4, 8, 16)  # the cost of a link grows with the square


def _curve(integral: Integral) -> tuple[Floats, Floats, Floats]:
    """t, the score z and log(dz/dt), as far out as the tails are resolved."""
    tails = np.minimum(integral.below, integral.above)
    is_resolved = tails > 1e-17
    t, logs = integral.t[1:-1][is_resolved], integral.logs[1:-1][is_resolved]
    z = (np.sign(integral.above - integral.below) * ndtri(tails))[is_resolved]
    log_rates = logs - np.log(integral.total) - normal_logpdf(z)
    return t, z + _FLOOR * t, np.logaddexp(log_rates, np.log(_FLOOR))


def _misses(table: Floats, x: Floats, z: Floats, log_slopes: Floats) -> Floats:
    """The table's greatest errors in the score and in the log density. The slopes are dz/dx."""
    scores, slopes = loops.table_score(table, x)
    log_densities = normal_logpdf(z) + log_slopes
    errors = np.abs([scores - z, normal_logpdf(scores) + np.log(slopes) - log_densities])
    errors[1, (log_slopes < _LEAST_CHECKED_LOG_SLOPE) & (np.abs(z) < 4)] = 0
    return errors[:, np.abs(z) < _CHECKED_REACH].max(axis=1, initial=0)


def _errors(table: Floats, integral: Integral) -> Floats:
    t, z, log_rates = _curve(integral)
    unit = integral.unit
    return _misses(table, unit * np.sinh(t), z, log_rates - np.log(unit * np.cosh(t)))


def are_close(table: Floats, exact: Floats) -> bool:
    """Whether an uneven table keeps the promised precision at the knots of another."""
    return bool((_misses(table, exact[0], exact[2], -np.log(exact[1])) < 1.5 * _TOLERANCES).all())


def _uneven_table(integral: Integral) -> Floats:
    """The knots are even in a blend of two lengths.

    One follows the bends of the distribution:  ∫ √(z′² + ℓ′²/4 + |ℓ″| + 1/4) dt,  where ℓ = log z′.
    Its knots slide as the parameters change, which makes neighbouring tables hard to interpolate.
    The other keeps them still: it is x itself out to a knee, and log x beyond.
    """
    t, z, log_rates = _curve(integral)
    reach = loops.KNOT_SCORES[-1]
    # Mass at the end of the grid is a tail that is too heavy.
    if not (z[0] < -reach and z[-1] > reach and max(integral.logs[[0, -1]]) < -30):
        raise ValueError(NOT_SMOOTH)
    rises = np.gradient(log_rates, t)
    bends = np.sqrt(np.exp(2 * log_rates) + rises**2 / 4 + np.abs(np.gradient(rises, t)) + 0.25)
    lengths = np.zeros(len(t))
    for share, own in (
        (_SHARE_FOR_BENDS, np.cumsum(bends) - bends / 2),
        (1 - _SHARE_FOR_BENDS, np.arcsinh(np.sinh(t) / _KNEE)),
    ):
        first, last = np.interp([-reach, reach], z, own)
        lengths += share * (own - first) / (last - first)
    at = np.interp(np.linspace(0, 1, loops.N_UNEVEN_KNOTS), lengths, t)
    slopes = integral.unit * np.cosh(at) * np.exp(-np.interp(at, t, log_rates))
    return np.array([integral.unit * np.sinh(at), slopes, np.interp(at, t, z)])


def uneven_table(integral_at: Callable[[int], Integral]) -> Floats:
    """`integral_at(fineness)` is taken ever more finely, until it agrees with the last table."""
    table = None
    for fineness in _FINENESSES:
        integral = integral_at(fineness)
        errors = np.full(2, np.inf) if table is None else _errors(table, integral)
        table = _uneven_table(integral)
        if (errors < _TOLERANCES).all():
            break
    # At a kink the slope never quite settles, which does no harm while the cdf is right.
    if table is None or not (
        errors[0] < _TOLERANCES[0] and is_smooth(table[0], table[1], table[2])
    ):
        raise ValueError(
            "The noise's logpdf cannot be tabulated. It has a jump, too many modes, or a mode that "
            "is very narrow for its distance from 0."
        )
    return table


def needs_uneven_knots(integral_at: Callable[[int], Integral]) -> bool:
    """Whether the even table misses a finer integral."""
    try:
        return not (_errors(even_table(integral_at(1)), integral_at(4)) < _TOLERANCES).all()
    except ValueError:
        return True

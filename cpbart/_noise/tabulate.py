"""From a log density to a table of its law, and the numerical convolution with a normal.

A table has shape (2, knots): the quantiles at `KNOT_SCORES`, and their slopes in the score.
"""

from collections.abc import Callable

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.polynomial.polynomial import polyvander
from scipy.special import log_ndtr

from cpbart._native.loops import KNOT_SCORES
from cpbart._utils.types import Floats

LogDensity = Callable[[Floats], Floats]

_NEGLIGIBLE = 50  # nats below the peak: far past the last knot
_KNOT_LOG_ODDS = log_ndtr(KNOT_SCORES) - log_ndtr(-KNOT_SCORES)
_SUBDIVISIONS = 16
# Lagrange's weights by (interval, node, point), for six even nodes.
_QUINTIC = (
    (
        polyvander(np.arange(5 * _SUBDIVISIONS) / _SUBDIVISIONS, 5)
        @ np.linalg.inv(polyvander(np.arange(6.0), 5))
    )
    .reshape(5, _SUBDIVISIONS, 6)
    .swapaxes(1, 2)
)


def normal_logpdf(x: Floats) -> Floats:
    return -0.5 * x * x - 0.5 * np.log(2 * np.pi)


def _subdivided(values: Floats) -> Floats:
    """Even points in each interval of an even grid, on the quintic through the six nearest."""
    windows = sliding_window_view(values, 6)
    ends = windows[0] @ _QUINTIC[:2], windows[-1] @ _QUINTIC[3:]
    return np.concatenate([ends[0], np.einsum("kj,jp->kp", windows, _QUINTIC[2]), ends[1]]).ravel()


def tabulate(logpdf: LogDensity, scale: float, step: float) -> Floats:
    """Integrate over t, where x = scale sinh(t) / 10, each side of 0 apart to allow a kink."""
    unit = scale / 10

    def log_mass(t: Floats) -> Floats:
        return logpdf(unit * np.sinh(t)) + np.log(unit * np.cosh(t))

    probes = np.arange(-42, 42.5, 0.5)
    probed = log_mass(probes)
    peak = probed.max()
    if not np.isfinite(peak):
        raise ValueError("The noise's logpdf must be finite at 0, and nowhere NaN.")
    reached = probes[probed > peak - _NEGLIGIBLE]
    first = round((min(reached[0], 0) - 0.5) / step)
    last = round((max(reached[-1], 0) + 0.5) / step)
    coarse = np.maximum(log_mass(step * np.arange(first, last + 1.0)) - peak, -6 * _NEGLIGIBLE)
    logs = np.concatenate(
        [_subdivided(coarse[: 1 - first]), _subdivided(coarse[-first:]), coarse[-1:]]
    )
    t = step * (first + np.arange(len(logs)) / _SUBDIVISIONS)
    # The integral of an exponential over each piece, to fourth order in its rise.
    pieces = np.diff(t) * np.exp((logs[:-1] + logs[1:]) / 2) * (1 + np.diff(logs) ** 2 / 24)
    total = pieces.sum()
    below = np.cumsum(pieces)[:-1] / total
    above = np.cumsum(pieces[::-1])[-2::-1] / total
    # Log odds are cheaper than normal scores, and as precise in both tails.
    at = np.interp(_KNOT_LOG_ODDS, np.log(below / above), t[1:-1])
    slopes = (
        np.exp(normal_logpdf(KNOT_SCORES) - np.interp(at, t, logs)) * total * unit * np.cosh(at)
    )
    table = np.array([unit * np.sinh(at), slopes])
    _check_smooth(table)
    return table


def _check_smooth(table: Floats) -> None:
    secants = np.diff(table[0]) / np.diff(KNOT_SCORES)
    least, most = np.sort([table[1, :-1], table[1, 1:]], axis=0)
    if not ((secants > least / 2) & (secants < 2 * most) & (most < 8 * least)).all():
        raise ValueError(
            "The noise's logpdf cannot be tabulated. It must be positive on the whole line, smooth "
            "except perhaps at 0, of a scale near 1, and with tails no heavier than Cauchy's."
        )


def convolved(logpdf: LogDensity, sd: float) -> LogDensity:
    """The log density of the noise plus a N(0, sd²) variable.

    A smooth window parts the noise. Near 0 it may be sharper than the normal, so that part is
    summed over the noise. The rest is the smoother of the two, and is summed over the normal.
    """

    def window(noise: Floats) -> Floats:
        return np.square(np.square(noise / (5 * sd)))

    unit = 0.05 * min(sd, 1)
    count = int(np.arcsinh(12 * sd / unit) / 0.06) + 1
    t = 0.06 * np.arange(-count, count + 1)
    near = unit * np.sinh(t)
    peak = logpdf(near).max()
    near_masses = 0.06 * unit * np.cosh(t) * np.exp(logpdf(near) - peak - window(near))
    near_masses /= sd * np.sqrt(2 * np.pi)
    normals = np.linspace(-12, 12, 33, dtype=float)
    normal_masses = 0.75 * np.exp(normal_logpdf(normals))

    def log_density(v: Floats) -> Floats:
        core = np.zeros(len(v))
        within = np.abs(v) < 25 * sd
        squares = np.square(np.subtract.outer(v[within] / sd, near / sd))
        core[within] = np.einsum("vk,k->v", np.exp(-0.5 * squares), near_masses)
        far = v[:, None] - sd * normals
        outer = (np.exp(logpdf(far) - peak) * -np.expm1(-window(far)) * normal_masses).sum(axis=1)
        return np.log(np.maximum(core + outer, 1e-300))

    return log_density


def interpolated(logpdf: LogDensity) -> LogDensity:
    """A stand-in for a log density that may be costly, from one call of it.

    It is tabulated at even t, where x = sinh(t) / 10, each side of 0 apart to allow a kink.
    """
    step, reach = 0.025, 1840
    coarse = logpdf(0.1 * np.sinh(step * np.arange(-reach, reach + 1.0)))
    coarse = np.maximum(coarse - coarse.max(), -16 * _NEGLIGIBLE)
    if np.isnan(coarse).any():
        raise ValueError("The noise's logpdf must be finite at 0, and nowhere NaN.")
    sides = (_subdivided(coarse[: reach + 1]), _subdivided(coarse[reach:]), coarse[-1:])
    logs = np.minimum(np.concatenate(sides), 1)
    rises = np.diff(logs, append=logs[-1])

    def log_density(x: Floats) -> Floats:
        position = (np.arcsinh(10 * x) / step + reach).clip(0, 2 * reach) * _SUBDIVISIONS
        below = position.astype(np.intp)
        return logs[below] + (position - below) * rises[below]

    return log_density

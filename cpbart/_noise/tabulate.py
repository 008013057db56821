"""From a log density to a table of its distribution, and the numerical convolution with a normal.

An even table has shape (2, knots): the quantiles at `KNOT_SCORES`, and their slopes in the score.
`uneven.py` has the tables for a distribution that those knots cannot follow.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.polynomial.polynomial import polyvander
from scipy.special import log_ndtr

from cpbart._native.loops import KNOT_SCORES
from cpbart._utils.types import Floats

LogDensity = Callable[[Floats], Floats]

NOT_SMOOTH = (
    "The noise's logpdf cannot be tabulated. Its density must be positive on the whole line, "
    "without jumps, of a scale near 1, and with tails no heavier than Cauchy's."
)
_MAX_T = 42  # past the last knot of a Cauchy distribution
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


@dataclass(frozen=True)
class Integral:
    """A density and its two tails on a fine even grid of t, where x = unit × sinh(t)."""

    unit: float
    t: Floats
    logs: Floats  # of the density of t, times `total`
    total: float
    below: Floats  # the cdf, at every t but the two ends
    above: Floats  # 1 − cdf, likewise


def integrate(logpdf: LogDensity, scale: float, step: float, probe_step: float = 0.5) -> Integral:
    """Each side of 0 apart, to allow a kink. Coarser probes first find how far the mass reaches."""
    unit = scale / 10

    def log_mass(t: Floats) -> Floats:
        return logpdf(unit * np.sinh(t)) + np.log(unit * np.cosh(t))

    probes = np.arange(-_MAX_T, _MAX_T + probe_step, probe_step)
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
    return Integral(unit, t, logs, total, below, above)


def even_table(integral: Integral) -> Floats:
    t, unit = integral.t, integral.unit
    # Log odds are cheaper than normal scores, and as precise in both tails.
    at = np.interp(_KNOT_LOG_ODDS, np.log(integral.below / integral.above), t[1:-1])
    log_slopes = normal_logpdf(KNOT_SCORES) - np.interp(at, t, integral.logs)
    table = np.array([unit * np.sinh(at), np.exp(log_slopes) * integral.total * unit * np.cosh(at)])
    if not is_smooth(table[0], table[1], KNOT_SCORES):
        raise ValueError(NOT_SMOOTH)
    return table


def is_smooth(values: Floats, slopes: Floats, scores: Floats) -> bool:
    """Whether a cubic between each two knots rises, and can be trusted."""
    secants = np.diff(values) / np.diff(scores)
    least, most = np.sort([slopes[:-1], slopes[1:]], axis=0)
    return bool(((secants > least / 2) & (secants < 2 * most) & (most < 8 * least)).all())


def convolved(logpdf: LogDensity, sd: float, fineness: int = 1) -> LogDensity:
    """The log density of the noise plus a N(0, sd²) variable.

    A smooth window parts the noise. Near 0 it may be sharper than the normal, so that part is
    summed over the noise. The rest is the smoother of the two, and is summed over the normal.
    Both sums take `fineness` times their usual number of points.
    """

    def window(noise: Floats) -> Floats:
        return np.square(np.square(noise / (5 * sd)))

    unit = 0.05 * min(sd, 1)
    step = 0.06 / fineness
    count = int(np.arcsinh(12 * sd / unit) / step) + 1
    t = step * np.arange(-count, count + 1)
    near = unit * np.sinh(t)
    peak = logpdf(near).max()
    near_masses = step * unit * np.cosh(t) * np.exp(logpdf(near) - peak - window(near))
    near_masses /= sd * np.sqrt(2 * np.pi)
    normals = np.linspace(-12, 12, 32 * fineness + 1, dtype=float)
    normal_masses = 0.75 / fineness * np.exp(normal_logpdf(normals))

    def log_density(v: Floats) -> Floats:
        core = np.zeros(len(v))
        within = np.abs(v) < 25 * sd
        squares = np.square(np.subtract.outer(v[within] / sd, near / sd))
        core[within] = np.einsum("vk,k->v", np.exp(-0.5 * squares), near_masses)
        far = v[:, None] - sd * normals
        outer = (np.exp(logpdf(far) - peak) * -np.expm1(-window(far)) * normal_masses).sum(axis=1)
        return np.log(np.maximum(core + outer, 1e-300))

    return in_blocks(log_density)


def in_blocks(logpdf: LogDensity) -> LogDensity:
    """The same for a function that needs much memory for each point of a 1-D array."""
    return lambda x: np.concatenate([logpdf(own) for own in np.split(x, range(1024, len(x), 1024))])


def interpolated(logpdf: LogDensity, fineness: int = 1) -> LogDensity:
    """A stand-in for a log density that may be costly, from one call of it.

    It is tabulated at even t, where x = sinh(t) / 10, each side of 0 apart to allow a kink.
    """
    step, reach = 0.025 / fineness, 1840 * fineness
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

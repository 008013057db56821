"""From a log density to a table of its law, and the numerical convolution with a normal.

A table has shape (2, knots): the quantiles at `KNOT_SCORES`, and their slopes in the score.
"""

from collections.abc import Callable

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.special import exprel, ndtri

from cpbart._checks import Floats
from cpbart._rows import KNOT_SCORES

LogDensity = Callable[[Floats], Floats]

_NEGLIGIBLE = 50  # nats below the peak: far past the last knot
_SUBDIVISIONS = 16


def normal_logpdf(x: Floats) -> Floats:
    return -0.5 * x * x - 0.5 * np.log(2 * np.pi)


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
    grids, masses = [], []
    for end in (min(reached[0], 0) - 0.5, max(reached[-1], 0) + 0.5):
        knots = np.linspace(min(end, 0), max(end, 0), round(abs(end) / step) + 1)
        spline = CubicSpline(knots, np.maximum(log_mass(knots) - peak, -6 * _NEGLIGIBLE))
        grids.append(np.linspace(knots[0], knots[-1], (len(knots) - 1) * _SUBDIVISIONS + 1))
        masses.append(spline(grids[-1]))
    t, logs = np.r_[grids[0], grids[1][1:]], np.r_[masses[0], masses[1][1:]]
    pieces = np.diff(t) * np.exp(logs[:-1]) * exprel(np.diff(logs))
    total = pieces.sum()
    below, above = np.cumsum(pieces)[:-1] / total, np.cumsum(pieces[::-1])[-2::-1] / total
    scores = np.where(below < above, 1, -1) * ndtri(np.minimum(below, above))
    at = np.interp(KNOT_SCORES, scores, t[1:-1])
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
    normals = np.linspace(-12, 12, 33, dtype=float)
    normal_masses = 0.75 * np.exp(normal_logpdf(normals))

    def log_density(v: Floats) -> Floats:
        deviates = ((v[:, None] - near) / sd).clip(-37, 37)
        core = (np.exp(normal_logpdf(deviates)) * near_masses).sum(axis=1) / sd
        far = v[:, None] - sd * normals
        outer = (np.exp(logpdf(far) - peak) * -np.expm1(-window(far)) * normal_masses).sum(axis=1)
        return np.log(np.maximum(core + outer, 1e-300))

    return log_density

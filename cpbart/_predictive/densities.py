"""From the scale of normal scores to the density or the mass of a response.

At a point, the density of y is that of its score times  dz/dy = p(y) / φ(z).  At an atom, the mass
is the probability of the atom's interval of scores.
"""

import numpy as np
from scipy.special import log_ndtr

from cpbart._predictive.mixture import Mixture
from cpbart._predictive.rows import PredictedRows
from cpbart._response.response import is_censored, read_censored
from cpbart._response.transport import Transport
from cpbart._utils.types import Floats, Foreign

# An atom narrower than this is its width times the density: its two tails would cancel.
_NARROW_ATOM = 1e-7


@np.errstate(invalid="ignore")
def density_arguments(transport: Transport, y: Floats) -> tuple[Floats, Floats, Floats]:
    """The ends of each y's interval of scores, and where that is a point, log(dz/dy)."""
    scores = transport.finite_scores(y)
    mass = transport.mass(y)
    smooth = np.isfinite(y) & (mass == 0)
    log_marginal = np.where(smooth, transport.log_density(y, smooth), -np.inf)
    log_marginal[mass > 0] = np.log(mass[mass > 0])
    low = np.where(scores.high - scores.low < _NARROW_ATOM, scores.high, scores.low)
    return low, scores.high, log_marginal - transport.log_score_density(scores.high)


def arguments_for(rows: PredictedRows, y: Foreign) -> tuple[Floats, Floats, Floats]:
    """`density_arguments` of a user's `y`, whose censored rows keep their whole intervals."""
    transport = rows.transport
    if not is_censored(y):
        return density_arguments(transport, rows.points(y, "y"))
    shape = rows.checked_shape(y.shape, "y") if transport.depends_on_row else y.shape
    response = read_censored(y).excluding(transport.excluded)
    low, high, log_slope = density_arguments(transport, response.low)
    intervals = transport.interval_scores(response)
    is_exact = response.is_exact
    return (
        np.where(is_exact, low, intervals.low).reshape(shape),
        np.where(is_exact, high, intervals.high).reshape(shape),
        np.where(is_exact, log_slope, -np.inf).reshape(shape),
    )


def logs_by_set(mixture: Mixture, scores: Floats) -> Floats:
    """`Mixture.logs` for scores by (set, row)."""
    rows = np.repeat(np.arange(mixture.n_rows), len(scores))
    return mixture.logs(rows, scores.T.ravel()).reshape(3, -1, len(scores)).swapaxes(1, 2)


@np.errstate(invalid="ignore")
def log_density(block: PredictedRows, low: Floats, high: Floats, log_slope: Floats) -> Floats:
    """Of the mixture, by (set, row)."""
    is_interval = low < high
    at_high = logs_by_set(block.mixture, high)
    at_low = logs_by_set(block.mixture, np.where(is_interval, low, -np.inf))
    log_mass = log_between(*at_low[:2], *at_high[:2])
    return np.where(is_interval, log_mass, at_high[2] + log_slope)


def draw_log_density(block: PredictedRows, low: Floats, high: Floats, log_slope: Floats) -> Floats:
    """Of each draw at one response a row, by (draw, row)."""
    is_interval = low < high
    is_point = ~is_interval & np.isfinite(high)
    logs = block.mixture.draw_log_densities(np.where(is_point, high, 0))
    logs += np.where(is_interval, 0, log_slope)
    if not is_interval.any():
        return logs
    start = block.mixture.draw_deviates(low)
    end = block.mixture.draw_deviates(high)
    log_mass = log_between(log_ndtr(start), log_ndtr(-start), log_ndtr(end), log_ndtr(-end))
    return np.where(is_interval, log_mass, logs)


@np.errstate(divide="ignore", invalid="ignore")
def log_between(
    below_low: Floats, above_low: Floats, below_high: Floats, above_high: Floats
) -> Floats:
    """The log probability of an interval, from the logs of both tails at both ends."""
    in_lower_tail = below_high < above_low
    large = np.where(in_lower_tail, below_high, above_low)
    small = np.where(in_lower_tail, below_low, above_high)
    return np.where(large > small, large + np.log(-np.expm1(small - large)), -np.inf)

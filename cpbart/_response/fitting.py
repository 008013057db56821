"""Fits the marginal to the training responses, and sees that it suits them."""

import numpy as np
from scipy.special import ndtri

from cpbart._response.response import Response
from cpbart._response.transport import Transport
from cpbart._utils import checks
from cpbart._utils.arrays import even_levels
from cpbart._utils.types import Floats, Foreign
from cpbart.marginals import Parametric
from cpbart.marginals._resolve import (
    fitted_copy,
    fitted_to_intervals,
    is_frozen,
    is_learnt,
    takes_weights,
    unfitted_copy,
)

_MIN_ROWS_TO_JUDGE = 20
_MIN_ATOM = 0.01  # a smaller one moves no probability by more than half of that
_N_LEVELS = 1000


def fit_transport(
    marginal: Foreign, response: Response, weights: Floats | None, given: Floats | None
) -> Transport:
    """`weights` are the sampler's, with copies merged, and `given` are the user's."""
    if given is None and not is_frozen(marginal) and not takes_weights(unfitted_copy(marginal)):
        weights = None  # the copies themselves say the same
    used = ~response.is_missing if weights is None else ~response.is_missing & (weights > 0)
    if not used.any():
        raise ValueError("y has no known value in the rows that have any weight.")
    response = response.take(used)
    weights = None if weights is None else weights[used]
    size = len(response) if weights is None else float(weights.sum())
    if not response.is_exact.all():
        fitted = fitted_to_intervals(marginal, *response.closed_ends(), weights)
        seen = (np.inf, -np.inf) if is_frozen(marginal) else seen_range(response)
        transport = Transport(fitted, size, *seen, response.excluded)
        warn_of_undeclared_atoms(transport)
        return transport

    transport = Transport(fitted_copy(marginal, response.low, weights), size)
    warn_of_undeclared_atoms(transport)
    is_given = is_frozen(marginal) or not is_learnt(transport.marginal)
    if size >= _MIN_ROWS_TO_JUDGE and is_given:
        _warn_of_misfit(transport, response, weights)
    return transport


def warn_of_undeclared_atoms(transport: Transport) -> None:
    """A user's marginal has an atom where its ppf is flat, and must say so through `pmf`."""
    if is_learnt(transport.marginal) or isinstance(transport.marginal, Parametric):
        return
    levels = even_levels(_N_LEVELS)
    values, counts = np.unique(transport.response(ndtri(levels)), return_counts=True)
    jumps = (counts - 1) / _N_LEVELS
    # An empirical cdf steps by one row at every value, which does no harm.
    is_large = jumps > max(_MIN_ATOM, min(1.5 / transport.n_rows, 0.1))
    values, jumps = values[is_large], jumps[is_large]
    # Where the density is infinite, rounding alone makes the ppf flat.
    jumps *= (transport.mass(values) == 0) & (transport.log_density(values) < np.inf)
    if jumps.any():
        checks.warn(
            f"The marginal's cdf jumps by {jumps.max():.2g} at {values[jumps.argmax()]:g}, but its "
            "pmf declares no atom there, so the fit and the log score will be wrong. Give it a "
            "method pmf(y), for the probability of each atom and 0 elsewhere."
        )


def seen_range(response: Response) -> tuple[float, float]:
    """The last and the first known value, where some row is known only to lie beyond it."""
    ends = []
    for side, near, far in ((1, response.low, response.high), (-1, response.high, response.low)):
        is_open = side * far == np.inf
        last = (side * far[~is_open]).max()
        ends.append(side * (float(last) if (side * near[is_open] >= last).any() else np.inf))
    return ends[0], ends[1]


def _warn_of_misfit(transport: Transport, response: Response, weights: Floats | None) -> None:
    """The copula takes the scores to be standard normal, and cannot make up for much less."""
    scores = transport.training_scores(response).typical().clip(-8, 8)
    mean = np.average(scores, weights=weights)
    sd = np.sqrt(np.average((scores - mean) ** 2, weights=weights))
    margin = 3 / np.sqrt(transport.n_rows)
    if abs(mean) > 1 + margin or sd > 1.5 + margin:
        low, high = transport.response(np.array([-1.645, 1.645]))
        checks.warn(
            f"The marginal misses the data: the normal scores of y have mean {mean:.1f} and "
            f"standard deviation {sd:.1f}, and not 0 and 1. It puts 90% of its mass from {low:.4g} "
            f"to {high:.4g}. The intervals will be wrong; choose a marginal that fits y."
        )

"""Fits the marginal to the training responses, and sees that it suits them."""

import numpy as np

from cpbart._response.response import Response
from cpbart._response.transport import Transport
from cpbart._utils import checks
from cpbart._utils.types import Floats, Foreign
from cpbart.marginals._resolve import (
    fitted_copy,
    is_frozen,
    is_learnt,
    takes_weights,
    unfitted_copy,
)

_MIN_ROWS_TO_JUDGE = 20


def fit_transport(
    marginal: Foreign, response: Response, weights: Floats | None, given: Floats | None
) -> Transport:
    """`weights` are the sampler's, with copies merged, and `given` are the user's."""
    if given is None and not is_frozen(marginal) and not takes_weights(unfitted_copy(marginal)):
        weights = None  # the copies themselves say the same
    if weights is not None:
        response = response.take(weights > 0)
        weights = weights[weights > 0]
    size = len(response) if weights is None else float(weights.sum())
    transport = Transport(fitted_copy(marginal, response.low, weights), size)
    if size >= _MIN_ROWS_TO_JUDGE and (is_frozen(marginal) or not is_learnt(transport.marginal)):
        _warn_of_misfit(transport, response, weights)
    return transport


def _warn_of_misfit(transport: Transport, response: Response, weights: Floats | None) -> None:
    """The copula takes the scores to be standard normal, and cannot make up for much less."""
    scores = transport.training_scores(response).typical().clip(-8, 8)
    mean = np.average(scores, weights=weights)
    sd = np.sqrt(np.average((scores - mean) ** 2, weights=weights))
    chance = 3 / np.sqrt(transport.n_rows)
    if abs(mean) > 1 + chance or sd > 1.5 + chance:
        low, high = transport.response(np.array([-1.645, 1.645]))
        checks.warn(
            f"The marginal misses the data: the normal scores of y have mean {mean:.1f} and "
            f"standard deviation {sd:.1f}, and not 0 and 1. It puts 90% of its mass from {low:.4g} "
            f"to {high:.4g}. The intervals will be wrong; choose a marginal that fits y."
        )

"""Finds how much surer the draws are of the overall mean than the training rows allow.

The draws take the marginal as known and the copula as right. A slight fault in either is nothing to
one row, but all the rows share it, so it counts in a total. With the draws' means μ, the mean of n
training rows is unsure by

    bias² + mean (y − μ)² / n,    where    bias = mean (y − μ).

What the draws' own variance lacks of that becomes a shift of the normal scores, which the rows of
one joint sample share.
"""

from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from cpbart._model.response_fit import ResponseFit
from cpbart._noise.tabulate import normal_logpdf
from cpbart._utils.arrays import shuffled_levels
from cpbart._utils.types import Floats, Positions

_MAX_ROWS = 10_000
_BLOCK_ROWS = 512  # which stay in the cache
_N_DRAWS = 64  # which leave the draws' own standard deviation wrong by a tenth
_N_STRATA = 4  # of each row's distribution; their errors cancel over the rows
_SCORES = np.linspace(-6, 6, 1201)  # at which the response is tabulated; the nearest will do
_INSIDE = 1e-6  # of an interval of scores, so that rounding cannot reach the next atom


def with_level_error(fit: ResponseFit) -> ResponseFit:
    """A GLM has errors of its own, and a censored or missing row has no residual."""
    transport, given = fit.transport, fit.models[0].input
    if given is None or transport.depends_on_row:
        return fit
    used = np.flatnonzero(given.row_weights > 0)
    chosen = used[:: -(-len(used) // _MAX_ROWS)]
    low, high = (end[chosen].clip(-8, 8) for end in (given.scores.low, given.scores.high))
    inset = np.minimum(_INSIDE, (high - low) / 2)
    y, greatest = transport.response(np.array([low + inset, high - inset]))
    responses = transport.response(_SCORES)
    spread = np.ptp(responses[np.abs(_SCORES) <= 4])  # the unit, so that no square overflows
    if not 0 < spread < np.inf or (np.abs(greatest - y) > _INSIDE * spread).any():
        return fit
    y, responses = y / spread, responses / spread

    mixture = fit.mixture(given.rows(chosen), step=-(-fit.n_draws // _N_DRAWS))
    offsets = shuffled_levels(len(chosen), 0)
    deviates = ndtri((np.arange(_N_STRATA)[:, None] + offsets) / _N_STRATA)
    weights = given.row_weights[chosen]
    shares = weights / weights.sum()
    gaps, noise = np.zeros(mixture.n_draws), 0.0  # the first is by draw
    for start in range(0, len(chosen), _BLOCK_ROWS):
        rows = slice(start, start + _BLOCK_ROWS)
        block = mixture.of_rows(rows)
        total = sum(responses.take(_nearest(block.draw_scores(own))) for own in deviates[:, rows])
        residuals = y[rows] - total / _N_STRATA
        gaps += residuals @ shares[rows]
        noise += (residuals**2).mean(axis=0) @ shares[rows]
    of_the_mean = noise / given.row_weights.sum()
    # Of a sample of the rows, only a bias of over twice its own standard error is believed.
    squared_bias = max(gaps.mean() ** 2 - 4 * (noise / weights.sum() - of_the_mean), 0)
    lacking = max(squared_bias + of_the_mean - gaps.var(), 0)
    # A shift of the scores moves the mean by E g′(z), for y = g(z).
    slope = np.diff(responses) @ np.exp(normal_logpdf(_SCORES[1:]))
    error = np.sqrt(lacking) / slope
    return replace(fit, level_error=float(error) if np.isfinite(error) else 0.0)


def _nearest(scores: Floats) -> Positions:
    per_step = 1 / (_SCORES[1] - _SCORES[0])
    places = scores.clip(_SCORES[0], _SCORES[-1])
    places *= per_step
    places += 0.5 - _SCORES[0] * per_step
    return places.astype(np.intp)

"""Scores for censored responses."""

import numpy as np

from cpbart._predictive.distribution import Predictive, blocks_of
from cpbart._predictive.mixture import Mixture
from cpbart._response.response import Response
from cpbart._utils.types import Floats

_ROWS_AT_ONCE = 512


def concordance(response: Response, dist: Predictive, weights: Floats | None) -> float:
    """Harrell's: among the pairs whose order is known, the share that the medians get right."""

    def median_scores(mixture: Mixture) -> Floats:
        return mixture.quantile_scores(np.zeros((mixture.n_rows, 1))).T

    medians = blocks_of(dist).map(median_scores, "X")[0]
    weights = np.ones(len(response)) if weights is None else weights
    low, high = response.excluding(blocks_of(dist).source.transport.excluded).closed_ends()
    right = known = 0.0
    for start in range(0, len(response), _ROWS_AT_ONCE):
        rows = slice(start, start + _ROWS_AT_ONCE)
        pairs = (high[rows, None] < low) * weights[rows, None] * weights
        right += np.sum(pairs * (1 + np.sign(medians - medians[rows, None])) / 2)
        known += pairs.sum()
    if not known:
        raise ValueError("y has no two rows whose order is known, so there is nothing to score.")
    return float(right / known)


def chance_uncensored(training: Response, times: Floats) -> Floats:
    """Kaplan and Meier's estimate of the chance that censoring comes after each time."""
    distinct, position = np.unique(training.low, return_inverse=True)
    n_censored = np.bincount(position, ~training.is_exact)
    n_later = len(training) - np.cumsum(np.bincount(position))
    # At a tie the events come first, so their rows are no longer at risk of being censored.
    chances = np.cumprod(1 - n_censored / np.maximum(n_later + n_censored, 1))
    return np.r_[1, chances][np.searchsorted(distinct, times, side="right")]


def brier_losses(response: Response, training: Response, survival: Floats, times: Floats) -> Floats:
    """Graf and others' (1999) losses by (time, row), over the chance of being uncensored."""
    for own in (response, training):
        if not (own.is_exact | ((own.high == np.inf) & np.isfinite(own.low))).all():
            raise ValueError("The Brier score needs y to be exact or censored on the right.")
    has_failed = (response.low <= times[:, None]) & response.is_exact
    is_alive = response.low > times[:, None]
    at_times = chance_uncensored(training, times)
    if not at_times.all():
        raise ValueError(f"times must end before the last censoring, at {training.low.max():g}.")
    at_events = np.maximum(chance_uncensored(training, response.low), at_times.min())
    return survival**2 * has_failed / at_events + (1 - survival) ** 2 * is_alive / at_times[:, None]

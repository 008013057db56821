"""Rows whose predictions lie far past every response that was seen.

Each of a row's cells can be ordinary while their combination is not, as where two columns that
moved together in training part. Their effects add up to a score that no training row had, and the
marginal's tail turns it into an absurd value.
"""

import numpy as np
from scipy.special import ndtri

from cpbart._data.extent import ExtrapolationWarning
from cpbart._data.rows import Rows
from cpbart._model.output import Output
from cpbart._utils.checks import warn

_ROWS_AT_ONCE = 20_000  # bounds the memory of the terms' features
_MIN_SCORE = 3.5  # the span is never narrower than that of a few thousand responses


def warn_of_runaway_rows(output: Output, rows: Rows, n_training: int) -> None:
    """Those whose median is further outside the span of the responses than that span is wide."""
    one_draw_a_chain = max(run.posterior.shape[1] for run in output.runs)
    scores = np.empty(len(rows))
    for start in range(0, len(rows), _ROWS_AT_ONCE):
        block = slice(start, start + _ROWS_AT_ONCE)
        mixture = output.mixture(rows.take(block), step=one_draw_a_chain)
        # The furthest of a stack's models, since one of little weight can still spoil a mean.
        own = np.array([np.median(part.draw_scores(0.0), axis=0) for part in mixture.parts])
        scores[block] = own[np.abs(own).argmax(axis=0), np.arange(own.shape[1])]

    # One sample in ten would have a response past this score.
    edge = max(_MIN_SCORE, -ndtri(0.1 / n_training))
    past = np.flatnonzero(np.abs(scores) > edge)
    if not past.size:
        return
    transport = output.transport
    y = transport.response(np.r_[-edge, edge, scores[past]], may_fail=True)
    low, high, medians = y[0], y[1], y[2:]
    is_far = (medians < low - (high - low)) | (medians > high + (high - low))
    # Censored rows are expected out there, and whatever needs that tail has its own warning.
    far = past[is_far & (transport.floor <= medians) & (medians <= transport.horizon)]
    if far.size:
        warn(
            f"The predictions for {far.size:,} row(s) of X, first the one at position {far[0]}, "
            "lie far outside the training range of the response, and rest on the assumed form of "
            "the marginal's tail. Check those rows' cells, and that they agree with one another.",
            ExtrapolationWarning,
        )

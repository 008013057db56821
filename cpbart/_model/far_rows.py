"""Warnings of new rows whose predictions rest on more than the training rows show."""

import numpy as np
from scipy.special import ndtri

from cpbart._data.binner import Binner
from cpbart._data.extent import ExtrapolationWarning
from cpbart._data.number_bins import NumberBins
from cpbart._data.rows import Rows
from cpbart._model.response_fit import ResponseFit
from cpbart._response.row_transport import RowTransport
from cpbart._sampler.terms import BoundTerm
from cpbart._utils.checks import warn
from cpbart.marginals import GLM
from cpbart.terms._smooth import Smooth, trend_left_out

_MAX_RANGES = 10  # past the training range: further than any forecast, so likely a wrong cell
_MAX_EXPOSURE_RATIO = 4  # to the nearest one in training
_NOTABLE_SIGNAL = 0.15  # S; with less, a rate moves by under a tenth at such an exposure
_ROWS_AT_ONCE = 20_000  # bounds the memory of the terms' features
_MIN_SCORE = 3.5  # the span is never narrower than that of a few thousand responses
_MAX_LEFT_OUT = 8  # standard deviations; some held-out row passed it in 8 of 300 textbook tables


def warn_of_runaway_rows(fit: ResponseFit, rows: Rows, n_training: int) -> None:
    """Those whose median is further outside the span of the responses than that span is wide.

    Each of a row's cells can be ordinary while their combination is not, as where two columns that
    moved together in training part. Their effects add up to a normal score that no training row
    had, and the marginal's tail turns it into an absurd value.
    """
    one_draw_a_chain = max(model.posterior.shape[1] for model in fit.models)
    scores = np.empty(len(rows))
    for start in range(0, len(rows), _ROWS_AT_ONCE):
        block = slice(start, start + _ROWS_AT_ONCE)
        mixture = fit.mixture(rows.take(block), step=one_draw_a_chain)
        # The furthest of a stack's models, since one of little weight can still spoil a mean.
        own = np.array([np.median(part.draw_scores(0.0), axis=0) for part in mixture.parts])
        scores[block] = own[np.abs(own).argmax(axis=0), np.arange(own.shape[1])]

    # One sample in ten would have a response past this score.
    edge = max(_MIN_SCORE, -ndtri(0.1 / n_training))
    past = np.flatnonzero(np.abs(scores) > edge)
    if not past.size:
        return
    transport = fit.transport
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


def warn_of_parted_columns(terms: list[BoundTerm], rows: Rows) -> None:
    """A smooth term holds its trend at such a row, so the prediction looks ordinary and is not."""
    smooth = {id(own.constants): own for own in terms if isinstance(own.term, Smooth)}
    is_far = np.zeros(len(rows), bool)
    for start in range(0, len(rows), _ROWS_AT_ONCE):
        block = slice(start, start + _ROWS_AT_ONCE)
        for bound in smooth.values():
            X = rows.take(block).matrix(bound.columns.own)
            is_far[block] |= trend_left_out(bound.constants, X) > _MAX_LEFT_OUT
    if is_far.any():
        warn(
            f"In {is_far.sum():,} row(s) of X, first the one at position {is_far.argmax()}, "
            "columns that moved together in training lie far apart, so those predictions are a "
            "guess. The cause may be a wrong cell, a missing one that was filled in without regard "
            "to the others, or a value that contrast has set.",
            ExtrapolationWarning,
        )


def warn_of_far_cells(fit: ResponseFit, rows: Rows, binner: Binner) -> None:
    """Of the columns that a marginal names, which may leave their training range within reason."""
    transport = fit.transport
    assert isinstance(transport, RowTransport)
    has_exposure = isinstance(transport.marginal, GLM) and transport.marginal.exposure is not None
    signal = np.average(
        [model.posterior.signal_variance.mean() for model in fit.models], weights=fit.shares
    )
    for k in sorted({*transport.columns.trends} & {*transport.columns.own}):
        bins = binner.columns[k]
        if not isinstance(bins, NumberBins) or bins.extent is None:
            continue
        values, least, most = rows.numbers[k], bins.extent.least, bins.extent.most
        nearest = values.clip(least, most)
        if has_exposure and k == transport.columns.hidden[0]:
            ratios = (values + bins.origin) / (nearest + bins.origin)
            is_far = np.abs(np.log(ratios)) > np.log(_MAX_EXPOSURE_RATIO)
            is_far &= signal > _NOTABLE_SIGNAL
            advice = (
                "What the trees add is not proportional to the exposure, so their rates are off. "
                "Predict at a usual exposure, and scale the mean."
            )
        else:
            is_far = (np.abs(values - nearest) > _MAX_RANGES * (most - least)) & (least < most)
            advice = "The marginal carries its trend all that way. Check those cells."
        if is_far.any():
            warn(
                f"In {is_far.sum():,} row(s), {binner.labels.shown[k]!r} lies far outside its "
                f"training range of {bins.describe(least)} to {bins.describe(most)}. {advice}",
                ExtrapolationWarning,
            )

"""Whether the training residuals show that the copula is badly wrong.

The checks rest on single draws. Under a right model a draw's residuals follow its noise
distribution, however closely the trees fit.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from cpbart._data.binner import Binner
from cpbart._data.rows import Rows
from cpbart._model.column_misfit import (
    Residuals,
    Sign,
    signs_along_columns,
    signs_along_offsets,
    signs_along_trends,
)
from cpbart._model.model_fit import ModelFit
from cpbart._model.reserved_misfit import (
    reserved_columns,
    signs_against_constraints,
    signs_along_reserved,
)
from cpbart._model.response_fit import ResponseFit
from cpbart._predictive.mixture import Mixture
from cpbart._response.modes import empty_stretches, spread_ranks
from cpbart._response.row_transport import RowTransport
from cpbart._response.transport import NormalScores
from cpbart._utils.types import Floats, Mask

_MIN_BURN_IN, _MIN_ROWS = 100, 50  # with less, a residual says more of the run than of the model
_MAX_ROWS, _N_DRAWS = 2048, 8  # of each chain; enough to see any misfit that matters
# Of the rows of the smaller mode, the share that may be expected across a gap. At the first, 90%
# intervals span the gap by far; at the second they just do.
_MAX_SPILL, _MAX_POOLED_SPILL = 0.2, 0.05
_MAX_COVERAGE_ERROR = 0.08  # of 50% intervals; Student's t with 3 degrees of freedom is past it
_MAX_LEVERAGE = 0.7  # past it, a row's fit comes mostly from its own response


class _Sample(NamedTuple):
    """Some training rows in the order of their responses, with a few draws' distributions there."""

    mixture: Mixture
    scores: NormalScores
    y: Floats
    weights: Floats
    rows: Rows
    is_seen: Mask  # within the range that censoring leaves in view

    def cdfs(self) -> tuple[Floats, Floats]:
        """Each draw's cdf at the two ends of each row's interval, by (draw, row)."""
        low, high = (
            ndtr(self.mixture.draw_deviates(end.clip(-30, 30)))
            for end in (self.scores.low, self.scores.high)
        )
        return low, np.maximum(high, low + 1e-12)


class _Gap(NamedTuple):
    """An empty stretch of the response."""

    low: float
    high: float
    is_above: Mask  # by row
    probability: Floats  # of lying above it, by (draw, row)


class _Spill(NamedTuple):
    """What a fit expects to cross a gap."""

    n_rows: float
    share: float  # of the rows on the smaller side
    is_needless: bool  # since the fit ranks nearly every row on its own side


def check_residuals(
    fits: list[ResponseFit], binner: Binner, coupling: str
) -> tuple[str | None, str | None, bool]:
    """The worst sign in any response, as the `misfit`, `doubt` and `were_checked` of a fit."""
    signs = []
    were_checked = coupling != "competing"  # a class's latent utility has no residual
    for position, fit in enumerate(fits if were_checked else []):
        sample = _sample(fit)
        # Where a response is missing by the others' values, its residuals are rightly selected.
        if sample is None or (coupling != "alone" and sample.scores.is_missing.mean() > 0.1):
            were_checked = False
            found = _signs_in_few_rows(fit, binner) if sample is None else []
        else:
            found = list(_signs(fit, sample, binner))
        subject = "" if coupling == "alone" else f" for the response {fit.name or position!r}"
        signs += [
            (sign.size, f"{subject}: {sign.text}. {_remedy(sign, fit, binner, coupling)}")
            for sign in found
        ]
    if not signs:
        return None, None, were_checked
    size, text = max(signs)
    if size >= 1:
        return f"The copula fits badly{text}", None, were_checked
    return None, f"The copula fits only roughly{text}", were_checked


def _remedy(sign: Sign, fit: ResponseFit, binner: Binner, coupling: str) -> str:
    if sign.remedy:
        return sign.remedy
    if len(fit.models) > 1:
        if sign.is_of_spread and _worst_spread(with_variance_forests(fit), binner) < sign.size / 2:
            return "Some of the stack has one spread for all rows: try copula='heteroscedastic'."
        return f"No model of the stack mends that. {sign.fallback}"
    if coupling != "alone":
        return "To predict that response alone, use CPBART(copula='auto')."
    return "Try copula='auto'."


def _signs(fit: ResponseFit, sample: _Sample, binner: Binner) -> Iterator[Sign]:
    residuals = Residuals.of(*sample.cdfs(), sample.weights)
    trends = {k for term in fit.models[0].posterior.terms for k in term.columns.trends}
    bends = list(
        signs_along_trends(residuals, sample.rows, binner, trends, fit.keeps_trends_straight)
    )
    bends += signs_along_reserved(residuals, sample.rows, binner, fit)
    if isinstance(fit.transport, RowTransport):
        medians = sample.mixture.draw_scores(0.0).mean(axis=0)
        hidden = fit.transport.columns.hidden
        bends += signs_along_offsets(residuals, sample.rows, binner, hidden, medians)
    yield from bends
    # A trend that bends spoils the residuals in every other way too.
    if any(sign.size >= 1 for sign in bends):
        return
    # The models of a stack differ in their residuals, which would pass for leverage.
    has_leverage = len(fit.models) == 1 and fit.models[0].spec.n_burn >= 500
    # A stack is the remedy for the noise's shape. What it leaves is for the summary alone.
    if text := _spills_over_a_gap(sample):
        yield Sign(text, np.inf)
    elif text := _has_another_shape(sample):
        yield Sign(text, np.inf if len(fit.models) == 1 else 0.5)
    elif has_leverage and (text := _is_all_signal(sample)):
        yield Sign(text, np.inf)
    yield from signs_along_columns(residuals, sample.rows, binner, reserved_columns(fit))


def _signs_in_few_rows(fit: ResponseFit, binner: Binner) -> list[Sign]:
    """A constraint that points the wrong way shows even there."""
    reserved = reserved_columns(fit)
    sample = _sample(fit, min_rows=2) if reserved else None
    if sample is None:
        return []
    residuals = Residuals.of(*sample.cdfs(), sample.weights)
    return list(signs_against_constraints(residuals, sample.rows, binner, reserved))


def with_variance_forests(fit: ResponseFit) -> ResponseFit:
    """The pool of the models whose spread may differ by row, or else the whole pool."""
    shares = np.array(fit.shares) * [r.posterior.has_variance_forest for r in fit.models]
    return replace(fit, shares=(shares / shares.sum()).tolist()) if shares.any() else fit


def needs_variance_forests(fit: ResponseFit, binner: Binner) -> bool:
    """Whether a pool's spread is badly wrong along a column, and would not be with them alone."""
    return _worst_spread(fit, binner) >= 1 > _worst_spread(with_variance_forests(fit), binner)


def _worst_spread(fit: ResponseFit, binner: Binner) -> float:
    sample = _sample(fit)
    if sample is None:
        return 0
    residuals = Residuals.of(*sample.cdfs(), sample.weights)
    signs = signs_along_columns(residuals, sample.rows, binner, reserved_columns(fit))
    return max((sign.size for sign in signs if sign.is_of_spread), default=0)


def spilling_models(fit: ResponseFit) -> Mask:
    """Which models of a pool let their noise spill over a gap that another model respects."""
    samples = [_sample(_alone(fit, model)) for model in fit.models]
    # By model, then by gap. A model with copies of its rows may see other gaps than the rest.
    spills = {
        k: {gap.low: _spill(gap) for gap in _gaps(sample)}
        for k, sample in enumerate(samples)
        if sample and fit.shares[k]
    }
    is_spilling = np.zeros(len(fit.models), bool)
    for k, own in spills.items():
        for low, spill in own.items():
            least = min(other.get(low, spill).share for other in spills.values())
            if spill.is_needless and spill.share > max(_MAX_POOLED_SPILL, 4 * least):
                is_spilling[k] = True
    return is_spilling


def _alone(fit: ResponseFit, model: ModelFit) -> ResponseFit:
    return replace(fit, models=[model], shares=[1.0])


def _sample(fit: ResponseFit, min_rows: int = _MIN_ROWS) -> _Sample | None:
    """None if the run is too short or too small to be judged."""
    model = fit.models[0]
    assert model.input is not None
    given = model.input
    n_rows = given.bins.n_rows
    if model.spec.n_burn < _MIN_BURN_IN or n_rows < min_rows:
        return None
    typical = given.scores.typical()
    ranks = spread_ranks(n_rows, _MAX_ROWS)
    chosen = np.argsort(typical)[ranks]
    shares = np.gradient(ranks) / max(n_rows / _MAX_ROWS, 1)  # of the rows that each stands for
    step = max(model.posterior.shape[1] // _N_DRAWS, 1)
    rows = given.rows(chosen)
    y = fit.transport.response(typical[chosen])
    # Where each row has a marginal of its own, a gap among the scores is none among the responses.
    is_seen = (fit.transport.floor <= y) & (y <= fit.transport.horizon)
    is_seen &= not fit.transport.depends_on_row
    return _Sample(
        fit.mixture(rows, step=step),
        NormalScores(given.scores.low[chosen], given.scores.high[chosen]),
        y,
        shares * given.row_weights[chosen],
        rows,
        is_seen,
    )


def _gaps(sample: _Sample) -> Iterator[_Gap]:
    mixture, scores, y = sample[:3]
    is_point = scores.low == scores.high
    for cut, _width in empty_stretches(y):
        if is_point[cut : cut + 2].any() and sample.is_seen[cut : cut + 2].all():
            threshold = (scores.high[cut] + scores.low[cut + 1]) / 2
            probability = ndtr(-mixture.draw_deviates(np.full(len(y), threshold)))
            yield _Gap(y[cut], y[cut + 1], np.arange(len(y)) > cut, probability)


def _spill(gap: _Gap) -> _Spill:
    probability = gap.probability.mean(axis=0)
    n_above = gap.is_above.sum()
    n_misplaced = np.sum(~gap.is_above[np.argsort(-probability)[:n_above]])
    n_crossing = np.abs(gap.is_above - probability).sum() / 2
    share = n_crossing / min(n_above, len(probability) - n_above)
    return _Spill(n_crossing, share, n_crossing > 4 * n_misplaced)


def _spills_over_a_gap(sample: _Sample) -> str | None:
    """Whether the fit tells two modes apart far better than its noise admits."""
    for gap in _gaps(sample):
        observed = (np.square(gap.is_above - gap.probability) @ sample.weights).mean()
        expected = ((gap.probability * (1 - gap.probability)) @ sample.weights).mean()
        is_too_unsure = expected > 3 and observed < expected / 2
        # A small mode has too few rows for that comparison of Brier scores.
        spill = _spill(gap)
        if is_too_unsure or (spill.is_needless and spill.n_rows > 2 and spill.share > _MAX_SPILL):
            return (
                f"its noise spills over the empty stretch from {gap.low:.4g} to {gap.high:.4g}, "
                "although the covariates tell the two sides apart"
            )
    return None


def _has_another_shape(sample: _Sample) -> str | None:
    """Whether the middle half of the noise holds far more or less than half the residuals."""
    weights = sample.weights
    low, high = sample.cdfs()
    inside = (high.clip(0.25, 0.75) - low.clip(0.25, 0.75)) / (high - low)
    share = np.average(inside.mean(axis=0), weights=weights)
    n_effective = weights.sum() ** 2 / np.square(weights).sum()
    if abs(share - 0.5) < _MAX_COVERAGE_ERROR + 0.5 / np.sqrt(n_effective):
        return None
    return f"the middle half of its noise holds {share:.0%} of the residuals"


def _is_all_signal(sample: _Sample) -> str | None:
    """Whether the trees pass through the rows, so that the prior decides the intervals' width."""
    mixture, scores, _, weights = sample[:4]
    is_point = scores.low == scores.high
    if is_point.sum() < _MIN_ROWS or mixture.n_draws < _N_DRAWS:
        return None
    deviates = mixture.draw_deviates(np.where(is_point, scores.high, 0))[:, is_point]
    # Of a draw's residual, the share that differs between draws is the row's leverage.
    varying = deviates.var(axis=0, ddof=1) @ weights[is_point]
    leverage = varying / (np.square(deviates).mean(axis=0) @ weights[is_point])
    if leverage < _MAX_LEVERAGE:
        return None
    return "the trees leave almost no residual, so the intervals are wider than they need be"

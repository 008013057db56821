"""Whether the training residuals show that the copula is badly wrong.

The checks rest on single draws. Under a right model a draw's residuals follow its noise law,
however closely the trees fit.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from cpbart._model.output import Output
from cpbart._model.run import Run
from cpbart._predictive.mixture import Mixture
from cpbart._response.transport import Scores
from cpbart._utils.types import Floats, Mask

_MIN_BURN_IN, _MIN_ROWS = 100, 50
_MAX_ROWS, _N_DRAWS = 2048, 8  # of each chain
# An empty stretch parts two modes if it is this many times as wide as the narrower one.
_GAP_RATIO = 2
_MIN_MODE_ROWS = 5
_MAX_SPILL = 0.2
_MAX_POOLED_SPILL = 0.05
_MAX_COVERAGE_ERROR = 0.08
_MAX_LEVERAGE = 0.7


class _Sample(NamedTuple):
    """Some training rows in the order of their responses, with a few draws' laws there."""

    mixture: Mixture
    scores: Scores
    y: Floats
    weights: Floats


class _Gap(NamedTuple):
    """An empty stretch of the response."""

    low: float
    high: float
    is_above: Mask  # by row
    chance: Floats  # of lying above it, by (draw, row)


class _Spill(NamedTuple):
    """What a fit expects to cross a gap."""

    n_rows: float
    share: float  # of the rows on the smaller side
    is_needless: bool  # since the fit ranks nearly every row on its own side


def misfit_of(output: Output) -> str | None:
    """The warning for a single model, if it needs one."""
    run = output.runs[0]
    sample = _sample(output, run)
    if sample is None:
        return None
    sign = (
        _spills_over_a_gap(sample)
        or _has_another_shape(sample)
        or (run.settings.n_burn >= 500 and _is_all_signal(sample))
    )
    return f"The copula fits badly: {sign}. Try copula='auto'." if sign else None


def without_spilling_models(output: Output) -> Output:
    """The pool without the models whose noise spills over a gap that another model respects.

    A mode of a few rows hardly moves a held-out score, but its intervals would span the gap.
    """
    samples = {k: own for k, run in enumerate(output.runs) if (own := _sample(output, run))}
    # By model, then by gap. A model with copies of its rows may see other gaps than the rest.
    spills = {
        k: {gap.low: _spill(gap) for gap in _gaps(sample)}
        for k, sample in samples.items()
        if output.weights[k]
    }
    weights = np.array(output.weights)
    for k, own in spills.items():
        for low, spill in own.items():
            least = min(other.get(low, spill).share for other in spills.values())
            if spill.is_needless and spill.share > max(_MAX_POOLED_SPILL, 4 * least):
                weights[k] = 0
    if not weights.any() or weights.tolist() == output.weights:
        return output
    return replace(output, weights=(weights / weights.sum()).tolist())


def _sample(output: Output, run: Run) -> _Sample | None:
    """None if the run is too short or too small to be judged."""
    assert run.training is not None
    problem = run.training.problem
    n_rows = problem.bins.n_rows
    if run.settings.n_burn < _MIN_BURN_IN or n_rows < _MIN_ROWS:
        return None
    # Evenly spread in the response, so that a small mode has its share.
    typical = problem.scores.typical()
    chosen = np.argsort(typical)[np.linspace(0, n_rows - 1, min(n_rows, _MAX_ROWS)).astype(int)]
    step = max(run.posterior.shape[1] // _N_DRAWS, 1)
    return _Sample(
        replace(output, runs=[run], weights=[1.0]).mixture(problem.rows(chosen), step=step),
        Scores(problem.scores.low[chosen], problem.scores.high[chosen]),
        output.transport.response(typical[chosen]),
        np.ones(len(chosen)) if problem.weights is None else problem.weights[chosen],
    )


def _gaps(sample: _Sample) -> Iterator[_Gap]:
    """Of the three widest empty stretches, those that part two modes."""
    mixture, scores, y, _ = sample
    is_point = scores.low == scores.high
    gaps = np.diff(y)
    inner = np.arange(_MIN_MODE_ROWS - 1, len(y) - _MIN_MODE_ROWS)
    cuts = np.sort(inner[np.argsort(-gaps[inner])[:3]])
    for cut in cuts.tolist():
        # A mode ends at the next gap that is nearly as wide.
        wide = np.flatnonzero(gaps > gaps[cut] / 2)
        below = y[wide[wide < cut].max(initial=-1) + 1 : cut + 1]
        above = y[cut + 1 : wide[wide > cut].min(initial=len(y) - 1) + 1]
        if min(len(below), len(above)) < _MIN_MODE_ROWS:
            continue
        widths = [np.ptp(np.quantile(mode, [0.1, 0.9])) for mode in (below, above)]
        if gaps[cut] <= _GAP_RATIO * min(widths) or not (
            max(widths) and is_point[cut : cut + 2].any()
        ):
            continue
        threshold = (scores.high[cut] + scores.low[cut + 1]) / 2
        chance = ndtr(-mixture.draw_deviates(np.full(len(y), threshold)))
        yield _Gap(y[cut], y[cut + 1], np.arange(len(y)) > cut, chance)


def _spill(gap: _Gap) -> _Spill:
    chance = gap.chance.mean(axis=0)
    n_above = gap.is_above.sum()
    n_misplaced = np.sum(~gap.is_above[np.argsort(-chance)[:n_above]])
    n_crossing = np.abs(gap.is_above - chance).sum() / 2
    share = n_crossing / min(n_above, len(chance) - n_above)
    return _Spill(n_crossing, share, n_crossing > 4 * n_misplaced)


def _spills_over_a_gap(sample: _Sample) -> str | None:
    """Whether the fit tells two modes apart far better than its noise admits."""
    for gap in _gaps(sample):
        observed = (np.square(gap.is_above - gap.chance) @ sample.weights).mean()
        expected = ((gap.chance * (1 - gap.chance)) @ sample.weights).mean()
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
    """Whether the middle half of the noise law holds far more or less than half the residuals."""
    mixture, scores, _, weights = sample
    low = ndtr(mixture.draw_deviates(scores.low.clip(-30, 30)))
    high = np.maximum(ndtr(mixture.draw_deviates(scores.high.clip(-30, 30))), low + 1e-12)
    inside = (high.clip(0.25, 0.75) - low.clip(0.25, 0.75)) / (high - low)
    share = np.average(inside.mean(axis=0), weights=weights)
    n_effective = weights.sum() ** 2 / np.square(weights).sum()
    if abs(share - 0.5) < _MAX_COVERAGE_ERROR + 0.5 / np.sqrt(n_effective):
        return None
    return f"the middle half of its noise holds {share:.0%} of the residuals"


def _is_all_signal(sample: _Sample) -> str | None:
    """Whether the trees pass through the rows, so that the prior decides the intervals' width."""
    mixture, scores, _, weights = sample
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

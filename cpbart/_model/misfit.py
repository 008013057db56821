"""Whether the training residuals show that the copula is badly wrong.

The checks rest on single draws. Under a right model a draw's residuals follow its noise law,
however closely the trees fit.
"""

import numpy as np
from scipy.special import ndtr

from cpbart._model.output import Output
from cpbart._predictive.mixture import Mixture
from cpbart._response.transport import Scores
from cpbart._utils.types import Floats, Mask

_MIN_BURN_IN, _MIN_ROWS = 100, 50
_MAX_ROWS, _N_DRAWS = 2048, 8  # of each chain
# An empty stretch parts two modes if it is this many times as wide as the narrower one.
_GAP_RATIO = 2
_MIN_MODE_ROWS = 5
_MAX_COVERAGE_ERROR = 0.08
_MAX_LEVERAGE = 0.7


def misfit_of(output: Output) -> str | None:
    run = output.runs[0]
    assert run.training is not None
    problem = run.training.problem
    n_rows = problem.bins.n_rows
    if run.settings.n_burn < _MIN_BURN_IN or n_rows < _MIN_ROWS:
        return None
    # Evenly spread in the response, so that a small mode has its share.
    typical = problem.scores.typical()
    chosen = np.argsort(typical)[np.linspace(0, n_rows - 1, min(n_rows, _MAX_ROWS)).astype(int)]
    scores = Scores(problem.scores.low[chosen], problem.scores.high[chosen])
    weights = np.ones(len(chosen)) if problem.weights is None else problem.weights[chosen]
    step = max(run.posterior.shape[1] // _N_DRAWS, 1)
    mixture = output.mixture(problem.rows(chosen), step=step)
    y = output.transport.response(typical[chosen])

    sign = (
        _spills_over_a_gap(mixture, scores, y, weights)
        or _has_another_shape(mixture, scores, weights)
        or (run.settings.n_burn >= 500 and _is_all_signal(mixture, scores, weights))
    )
    return f"The copula fits badly: {sign}. Try copula='auto'." if sign else None


def _spills_over_a_gap(mixture: Mixture, scores: Scores, y: Floats, weights: Floats) -> str | None:
    """Whether the fit tells two modes apart far better than its noise admits."""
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
        if _is_too_unsure(chance, np.arange(len(y)) > cut, weights):
            return (
                f"its noise spills over the empty stretch from {y[cut]:.4g} to {y[cut + 1]:.4g}, "
                "although the covariates tell the two sides apart"
            )
    return None


def _is_too_unsure(chance: Floats, is_above: Mask, weights: Floats) -> bool:
    """`chance` is that of lying above the gap, by (draw, row)."""
    observed = (np.square(is_above - chance) @ weights).mean()
    expected = ((chance * (1 - chance)) @ weights).mean()
    if expected > 3 and observed < expected / 2:
        return True
    # A small mode has too few rows for that. There the sign is that the fit ranks nearly every
    # row on its own side, and still expects many of them to cross.
    chance = chance.mean(axis=0)
    n_above = is_above.sum()
    n_misplaced = np.sum(~is_above[np.argsort(-chance)[:n_above]])
    n_crossing = np.abs(is_above - chance).sum() / 2
    return n_crossing > max(2, 4 * n_misplaced, 0.2 * min(n_above, len(chance) - n_above))


def _has_another_shape(mixture: Mixture, scores: Scores, weights: Floats) -> str | None:
    """Whether the middle half of the noise law holds far more or less than half the residuals."""
    low = ndtr(mixture.draw_deviates(scores.low.clip(-30, 30)))
    high = np.maximum(ndtr(mixture.draw_deviates(scores.high.clip(-30, 30))), low + 1e-12)
    inside = (high.clip(0.25, 0.75) - low.clip(0.25, 0.75)) / (high - low)
    share = np.average(inside.mean(axis=0), weights=weights)
    n_effective = weights.sum() ** 2 / np.square(weights).sum()
    if abs(share - 0.5) < _MAX_COVERAGE_ERROR + 0.5 / np.sqrt(n_effective):
        return None
    return f"the middle half of its noise holds {share:.0%} of the residuals"


def _is_all_signal(mixture: Mixture, scores: Scores, weights: Floats) -> str | None:
    """Whether the trees pass through the rows, so that the prior decides the intervals' width."""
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

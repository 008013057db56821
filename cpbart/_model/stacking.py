"""The shares of a stack's models, from short runs that hold some rows out."""

from dataclasses import replace
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from cpbart._data.binner import Binner
from cpbart._model.misfit import needs_variance_forests, spilling_models, with_variance_forests
from cpbart._model.response_fit import ResponseFit
from cpbart._model.sampling import new_runs, sample
from cpbart._model.training import TrainingResponse
from cpbart._predictive.mixture import Mixture
from cpbart._sampler.runner import RunChains
from cpbart._sampler.spec import ModelSpec
from cpbart._utils.arrays import even_levels
from cpbart._utils.types import Floats, Mask
from cpbart.terms import Smooth

_N_FOLDS = 5
_WANTED_HELD_OUT, _MAX_HELD_OUT = 300, 2000
_MAX_PILOT_ROWS = 20_000
# As shares of the estimator's: the least, and the total over the folds.
_MIN_PILOT_BURN_IN, _TOTAL_PILOT_BURN_IN = 0.3, 0.6
_PILOT_DRAWS, _PILOT_THIN = 50, 2
_LEVELS = even_levels(32)
_N_RESAMPLES = 200
_RIDGE = 0.02  # from 0 to 0.03 scored alike; at 0.3 a plainly wrong model keeps a fifth
_PLAINLY_WORSE, _PLAINLY_NEEDED = 0.975, 0.95  # shares of the resamples
_NEEDED_SHARE = 0.1
_LOW_COVERAGE = 0.85  # of 90% intervals; a short run alone may fall short by less
_LEAST_SPREAD = 0.05  # of the mean one, so that a row that is predicted to be an atom stays finite
# The first model keeps some share, and one with very little is not worth evaluating.
_FIRST_SHARE, _MIN_SHARE = 0.03, 0.02


class Stacking(NamedTuple):
    """What the short runs found."""

    shares: list[float]  # by model
    misfit: str | None = None  # if the pool's intervals missed too many of the held-out rows


def stack_shares(
    data: TrainingResponse,
    specs: list[ModelSpec],
    seeds: np.random.SeedSequence,
    run_chains: RunChains,
) -> Stacking:
    if len(specs) == 1:
        return Stacking([1.0])
    folds = _folds(data)
    if not folds:
        return Stacking([1 / len(specs)] * len(specs))
    pilots = [_pilot(spec, len(folds)) for spec in specs]
    quantiles = []
    for training, held_out in folds:
        part = data.only(training)
        chains = [new_runs([part.sampler_input(pilot)], "alone", seeds) for pilot in pilots]
        rows = data.rows.take(held_out)
        deviates = np.tile(ndtri(_LEVELS), (len(rows), 1))
        mixtures = [
            Mixture(model.posterior.components(rows)) for (model,) in sample(chains, run_chains)
        ]
        quantiles.append([mixture.quantile_scores(deviates) for mixture in mixtures])

    held = np.concatenate([np.flatnonzero(held_out) for _, held_out in folds])
    scores = np.concatenate(quantiles, axis=1)
    # An interval's response is known only to lie inside it, so the predictions are moved out to
    # where they can be told from it, and those inside count as right.
    transport = data.transport.at(data.rows.take(held))
    low, high = (transport.response(end[held]) for end in _inside(data))
    predicted = np.ascontiguousarray(transport.response(scores.swapaxes(1, 2)).swapaxes(1, 2))
    errors = predicted - predicted.clip(low[:, None], high[:, None])
    shares = _least_crps(errors, data.row_weights[held] / _spreads(predicted), data.rng)
    shares[shares < min(_MIN_SHARE, shares.max())] = 0
    pooled = _normalised(shares)
    return Stacking(pooled, _undercoverage(errors, pooled, data.row_weights[held], specs))


def _undercoverage(
    errors: Floats, shares: list[float], row_weights: Floats, specs: list[ModelSpec]
) -> str | None:
    """No training residual can show that a model has fitted the noise, but held-out rows do."""
    below, not_above = (shares @ own.mean(axis=2) for own in (errors < 0, errors <= 0))
    coverage = np.average((not_above > 0.05) & (below < 0.95), weights=row_weights)
    error = np.sqrt(0.9 * 0.1 * np.square(row_weights).sum()) / row_weights.sum()
    if coverage > min(0.9 - 3 * error, _LOW_COVERAGE):
        return None
    has_smooth = any(isinstance(term, Smooth) for spec in specs for term in spec.terms)
    remedy = (
        "A smooth term can follow few rows of many columns too closely. terms=[] leaves it out, "
        "which widens the intervals and may cost accuracy."
        if has_smooth
        else "Check the coverage on rows of your own before you trust them."
    )
    return (
        f"The copula fits badly: in short runs, its 90% intervals covered only {coverage:.0%} of "
        f"{len(row_weights):,} held-out rows. {remedy}"
    )


def without_wrong_models(fit: ResponseFit, binner: Binner) -> ResponseFit:
    """Some faults hardly move a held-out score, but spoil the intervals of some of the rows.

    One is noise that spills over the gap before a small mode. The other is one spread for all the
    rows, where it plainly depends on a column.
    """
    is_spilling = spilling_models(fit)
    shares = np.where(is_spilling, 0, fit.shares)
    if is_spilling.any() and shares.any():
        fit = replace(fit, shares=_normalised(shares / shares.sum()))
    if needs_variance_forests(fit, binner):
        fit = replace(fit, shares=_normalised(np.array(with_variance_forests(fit).shares)))
    return fit


def _spreads(predicted: Floats) -> Floats:
    """Each row's unit of loss, from its quantiles by (model, row, level).

    In the response's own units the noisy rows would choose the shares, and a model with one spread
    for all would keep enough to widen the intervals of the calm ones.
    """
    spreads = np.abs(predicted - np.median(predicted, axis=2, keepdims=True)).mean(axis=(0, 2))
    return spreads / (spreads.mean() or 1) + _LEAST_SPREAD


def _normalised(shares: Floats) -> list[float]:
    shares[0] = max(shares[0], _FIRST_SHARE)
    return (shares / shares.sum()).tolist()


def _inside(data: TrainingResponse) -> tuple[Floats, Floats]:
    """Scores just inside each row's interval, which both give the response if it is an atom."""
    low = data.scores.low
    high = data.scores.high
    margin = np.minimum(1e-6, (high - low) / 4)
    return np.maximum(low + margin, -8), np.minimum(high - margin, 8)


def _folds(data: TrainingResponse) -> list[tuple[Mask, Mask]]:
    """Pairs of training and held-out rows; as many as it takes to hold out a few hundred."""
    usable = data.rng.permutation(np.flatnonzero(data.row_weights))
    if len(usable) < 2 * _N_FOLDS:
        return []
    n_folds = min(-(-_WANTED_HELD_OUT * _N_FOLDS // len(usable)), _N_FOLDS)
    folds = []
    for k in range(n_folds):
        held_out = np.zeros(len(data.rows), bool)
        held_out[usable[k::_N_FOLDS][:_MAX_HELD_OUT]] = True
        training = np.zeros(len(data.rows), bool)
        training[usable[~held_out[usable]][:_MAX_PILOT_ROWS]] = True
        folds.append((training, held_out))
    return folds


def _pilot(spec: ModelSpec, n_folds: int) -> ModelSpec:
    share = max(_TOTAL_PILOT_BURN_IN / n_folds, _MIN_PILOT_BURN_IN)
    return replace(
        spec,
        n_chains=1,
        n_burn=round(share * spec.n_burn),
        n_draws=min(spec.n_draws, _PILOT_DRAWS),
        thin=_PILOT_THIN,
    )


def _least_crps(errors: Floats, row_weights: Floats, rng: np.random.Generator) -> Floats:
    """`errors` are the quantiles less the response, by (model, row, level).

    The CRPS of a pool is  Σ wₖ E|Xₖ − y| − Σ wₖ wₗ E|Xₖ − Xₗ| / 2,  a quadratic in its shares wₖ.
    Its minimum is averaged over Bayesian bootstraps of the rows, which shrinks it towards equal
    shares as far as the rows leave the models' order in doubt. A short run is not the long one
    that it stands for, so a ridge, in proportion to the best model's CRPS, shrinks it some more.
    """
    n_models, n_rows, _ = errors.shape
    sizes = np.abs(errors).mean(axis=2)
    products = np.empty((n_rows, n_models, n_models))
    for k in range(n_models):
        for j in range(k + 1):
            distance = np.abs(errors[k][:, :, None] - errors[j][:, None, :]).mean(axis=(1, 2))
            products[:, k, j] = products[:, j, k] = (sizes[k] + sizes[j] - distance) / 2
    resamples = rng.standard_exponential((_N_RESAMPLES, n_rows)) * row_weights
    quadratics = np.einsum("bi,ikl->bkl", resamples, products)
    alone = np.einsum("bkk->bk", quadratics).copy()
    quadratics += _RIDGE * alone.min(axis=1)[:, None, None] * np.eye(n_models)
    shares = _minimisers(quadratics, list(range(n_models)))

    # The CRPS hardly minds a little of a wrong model, but the intervals do. So one that is plainly
    # worse than the best is left out, unless the pool plainly needs it.
    is_worse = np.mean(alone > alone[:, [alone.mean(axis=0).argmin()]], axis=0) > _PLAINLY_WORSE
    is_needed = np.mean(shares >= _NEEDED_SHARE, axis=0) >= _PLAINLY_NEEDED
    return _minimisers(quadratics, np.flatnonzero(~is_worse | is_needed).tolist()).mean(axis=0)


def _minimisers(quadratics: Floats, models: list[int]) -> Floats:
    """The shares by (resample, model), of which only these `models` have any."""
    shares = np.zeros(quadratics.shape[:2])
    shares[:, models] = 1 / len(models)
    # Move a share between two models at a time, to the least of the quadratic along that line.
    for k, j in list(combinations(models, 2)) * 40:
        gradient = np.einsum("bl,bl->b", quadratics[:, k] - quadratics[:, j], shares)
        curvature = quadratics[:, k, k] + quadratics[:, j, j] - 2 * quadratics[:, k, j]
        step = np.divide(-gradient, curvature, out=np.zeros(_N_RESAMPLES), where=curvature > 0)
        step = step.clip(-shares[:, k], shares[:, j])
        shares[:, k] += step
        shares[:, j] -= step
    return shares

"""The weights of a stack's models, from short runs that hold some rows out."""

from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from cpbart._data.binner import Binner
from cpbart._model.data import Data
from cpbart._model.misfit import needs_variance_forests, spilling_models, with_variance_forests
from cpbart._model.output import Output
from cpbart._model.recipes import Recipe
from cpbart._model.run import components_at
from cpbart._model.sampling import Plan, sample
from cpbart._predictive.mixture import Mixture
from cpbart._sampler.runner import Runner
from cpbart._utils.arrays import even_levels
from cpbart._utils.types import Floats, Mask

_N_FOLDS = 5
_WANTED_HELD_OUT, _MAX_HELD_OUT = 300, 2000
_MAX_PILOT_ROWS = 20_000
# As shares of the estimator's: the least, and the total over the folds.
_MIN_PILOT_BURN_IN, _TOTAL_PILOT_BURN_IN = 0.3, 0.6
_PILOT_DRAWS, _PILOT_THIN = 50, 2
_LEVELS = even_levels(32)
_N_RESAMPLES = 200
_RIDGE = 0.3
# The first model keeps some weight, and one with very little is not worth evaluating.
_FIRST_WEIGHT, _MIN_WEIGHT = 0.03, 0.02


def stack_weights(
    data: Data, recipes: list[Recipe], seeds: np.random.SeedSequence, runner: Runner
) -> list[float]:
    if len(recipes) == 1:
        return [1.0]
    folds = _folds(data)
    if not folds:
        return [1 / len(recipes)] * len(recipes)
    pilots = [_pilot(recipe, len(folds)) for recipe in recipes]
    quantiles = []
    for training, held_out in folds:
        part = data.only(training)
        plans = [Plan.new([part.problem(pilot)], pilot.copula, "alone", seeds) for pilot in pilots]
        rows = data.rows.take(held_out)
        deviates = np.tile(ndtri(_LEVELS), (len(rows), 1))
        mixtures = [Mixture(components_at(run.posterior, rows)) for (run,) in sample(plans, runner)]
        quantiles.append([mixture.quantile_scores(deviates) for mixture in mixtures])

    held = np.concatenate([np.flatnonzero(held_out) for _, held_out in folds])
    scores = np.concatenate(quantiles, axis=1)
    # An interval's response is known only to lie inside it, so the predictions are moved out to
    # where they can be told from it, and those inside count as right.
    low, high = (data.transport.response(end[held]) for end in _inside(data))
    predicted = data.transport.response(scores)
    errors = predicted - predicted.clip(low[:, None], high[:, None])
    weights = _least_crps(errors, data.row_weights[held], data.rng)
    weights[weights < min(_MIN_WEIGHT, weights.max())] = 0
    return _normalised(weights)


def without_wrong_models(output: Output, binner: Binner) -> Output:
    """Some faults hardly move a held-out score, but spoil the intervals of some of the rows.

    One is noise that spills over the gap before a small mode. The other is one spread for all the
    rows, where it plainly depends on a column.
    """
    is_spilling = spilling_models(output)
    weights = np.where(is_spilling, 0, output.weights)
    if is_spilling.any() and weights.any():
        output = replace(output, weights=_normalised(weights / weights.sum()))
    if needs_variance_forests(output, binner):
        output = replace(
            output, weights=_normalised(np.array(with_variance_forests(output).weights))
        )
    return output


def _normalised(weights: Floats) -> list[float]:
    weights[0] = max(weights[0], _FIRST_WEIGHT)
    return (weights / weights.sum()).tolist()


def _inside(data: Data) -> tuple[Floats, Floats]:
    """Scores just inside each row's interval, which both give the response if it is an atom."""
    low = data.scores.low
    high = data.scores.high
    margin = np.minimum(1e-6, (high - low) / 4)
    return np.maximum(low + margin, -8), np.minimum(high - margin, 8)


def _folds(data: Data) -> list[tuple[Mask, Mask]]:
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


def _pilot(recipe: Recipe, n_folds: int) -> Recipe:
    settings = recipe.settings
    share = max(_TOTAL_PILOT_BURN_IN / n_folds, _MIN_PILOT_BURN_IN)
    short = replace(
        settings,
        n_chains=1,
        n_burn=round(share * settings.n_burn),
        n_draws=min(settings.n_draws, _PILOT_DRAWS),
        thin=_PILOT_THIN,
    )
    return replace(recipe, settings=short)


def _least_crps(errors: Floats, row_weights: Floats, rng: np.random.Generator) -> Floats:
    """`errors` are the quantiles less the response, by (model, row, level).

    The CRPS of a pool is  Σ wₖ E|Xₖ − y| − Σ wₖ wₗ E|Xₖ − Xₗ| / 2,  a quadratic in its weights.
    Its minimum is averaged over Bayesian bootstraps of the rows, which shrinks it towards equal
    weights as far as the rows leave the models' order in doubt. A short run is not the long one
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
    best = np.einsum("bkk->bk", quadratics).min(axis=1)
    quadratics += _RIDGE * best[:, None, None] * np.eye(n_models)

    # Move weight between two models at a time, to the least of the quadratic along that line.
    weights = np.full((_N_RESAMPLES, n_models), 1 / n_models)
    pairs = [(k, j) for k in range(n_models) for j in range(k)]
    for k, j in pairs * 40:
        gradient = np.einsum("bl,bl->b", quadratics[:, k] - quadratics[:, j], weights)
        curvature = quadratics[:, k, k] + quadratics[:, j, j] - 2 * quadratics[:, k, j]
        step = np.divide(-gradient, curvature, out=np.zeros(_N_RESAMPLES), where=curvature > 0)
        step = step.clip(-weights[:, k], weights[:, j])
        weights[:, k] += step
        weights[:, j] -= step
    return weights.mean(axis=0)

"""The shares of a stack's models, from short runs that hold some rows out."""

from dataclasses import replace
from math import ceil
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from cpbart._data.binner import Binner
from cpbart._model.misfit import needs_variance_forests, spilling_models, with_variance_forests
from cpbart._model.pooling import least_crps
from cpbart._model.response_fit import ResponseFit
from cpbart._model.sampling import new_runs, sample
from cpbart._model.training import TrainingResponse
from cpbart._predictive.mixture import Mixture
from cpbart._sampler.chain_run import ChainRun
from cpbart._sampler.runner import RunChains
from cpbart._sampler.spec import ModelSpec
from cpbart._utils.arrays import even_levels
from cpbart._utils.types import Floats, Mask
from cpbart.terms import Smooth

_N_FOLDS = 5
_WANTED_HELD_OUT, _MAX_HELD_OUT = 300, 2000
# Each fold has a fixed cost, so one past the third is run only to hold out this many rows.
_FEW_FOLDS, _LEAST_HELD_OUT = 3, 240
_MAX_PILOT_ROWS = 20_000
# As shares of the estimator's: the least, and the total over the folds.
_MIN_PILOT_BURN_IN, _TOTAL_PILOT_BURN_IN = 0.15, 0.6
_PILOT_DRAWS, _PILOT_THIN = 50, 2
_LEVELS = even_levels(32)
# On small textbook tables this cut the worst losses by a third, and cost 0.3% of the CRPS.
_MOST_LEAN, _ENOUGH_HELD_OUT = 0.6, 200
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
        part = data.for_pilot(training)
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
    shares = least_crps(errors, data.row_weights[held] / _spreads(predicted), data.rng)
    shares[shares < min(_MIN_SHARE, shares.max())] = 0
    pooled = _normalised(_leaning_to_the_plainest(shares, specs, len(held)))
    return Stacking(pooled, _undercoverage(errors, pooled, data.row_weights[held], specs))


def _leaning_to_the_plainest(shares: Floats, specs: list[ModelSpec], n_held_out: int) -> Floats:
    """A few rows often favour a flexible model by chance. One with no share gains none."""
    sizes = np.array([len(s.terms) + (s.link == "learnt") + (not s.noise.is_normal) for s in specs])
    plainest = shares * (sizes == sizes.min())
    lean = _MOST_LEAN * max(1 - n_held_out / _ENOUGH_HELD_OUT, 0)
    return (1 - lean) * shares + lean * plainest / plainest.sum() if plainest.any() else shares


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


def cut_short(runs: list[ChainRun]) -> list[ChainRun]:
    """The chains of a model with no share. No prediction reads them, so a short burn-in will do."""
    spec = runs[0].inputs[0].spec
    spec = replace(spec, n_burn=round(_MIN_PILOT_BURN_IN * spec.n_burn))
    inputs = [replace(own, spec=spec) for own in runs[0].inputs]
    return [replace(run, inputs=inputs, last_sweep=spec.n_sweeps(spec.n_draws)) for run in runs]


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
    in_fold = len(usable) / _N_FOLDS
    most = max(ceil(_LEAST_HELD_OUT / in_fold), _FEW_FOLDS)
    n_folds = min(ceil(_WANTED_HELD_OUT / in_fold), most, _N_FOLDS)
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

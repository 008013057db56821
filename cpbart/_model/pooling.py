"""The shares that give a pool of models the least CRPS on some held-out rows."""

from itertools import combinations

import numpy as np

from cpbart._utils.types import Floats

_N_RESAMPLES = 200  # which give a share to about 0.02
_RIDGE = 0.02  # from 0 to 0.03 scored alike; at 0.3 a plainly wrong model keeps a fifth
_PLAINLY_WORSE, _PLAINLY_NEEDED = 0.975, 0.95  # shares of the resamples
_NEEDED_SHARE = 0.1  # less would gain the pool next to nothing


def least_crps(errors: Floats, row_weights: Floats, rng: np.random.Generator) -> Floats:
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

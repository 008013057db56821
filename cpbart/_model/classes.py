"""Each draw's probabilities of a classifier's classes."""

from collections.abc import Iterator

import numpy as np
from scipy.special import gammaincinv, ndtr, ndtri

from cpbart._data.rows import Rows
from cpbart._model.estimator_fit import EstimatorFit
from cpbart._model.response_fit import ResponseFit
from cpbart._noise.tabulate import normal_logpdf
from cpbart._predictive.classes import class_probabilities
from cpbart._utils.arrays import hashed_deviates
from cpbart._utils.types import Floats

_N_DRAWS = 400  # each costs an integral for every class
_PROBABILITIES_AT_ONCE = 2**17


def class_draws(fitted: EstimatorFit, rows: Rows) -> Iterator[Floats] | None:
    """By (draw, row, class), in blocks of rows. None if each draw's own masses are the answer."""
    if fitted.coupling == "competing":
        return competing_draws(fitted.responses, rows)
    if fitted.classes is None or len(fitted.classes) < 3 or fitted.sizes is None:
        return None
    return _ordered_draws(fitted.responses[0], len(fitted.classes), fitted.sizes[1], rows)


def competing_draws(
    fits: list[ResponseFit], rows: Rows, step: int | None = None, first: int = 0
) -> Iterator[Floats]:
    """Of unordered classes, by (draw, row, class), for one block of the rows after another.

    They are from every `step`-th draw, and by default from about 400.
    """
    n_chains, n_draws = fits[0].models[0].posterior.shape
    step = step or max(n_chains * n_draws // _N_DRAWS, 1)
    n_used = n_chains * len(range(first, n_draws, step))
    if not len(rows):
        yield np.empty((n_used, 0, len(fits)))
    size = max(_PROBABILITIES_AT_ONCE // (n_used * len(fits)), 1)
    for start in range(0, len(rows), size):
        block = rows.take(slice(start, start + size))
        means = [fit.mixture(block, step, first).draw_scores(0.0) for fit in fits]
        yield class_probabilities(np.stack(means, axis=-1))


def _ordered_draws(fit: ResponseFit, n_classes: int, size: float, rows: Rows) -> Iterator[Floats]:
    """Of three or more ordered classes, as `competing_draws` has them but from every draw.

    The thresholds are the normal scores of the classes' shares among `size` rows, and the chain
    holds them fixed. Here each draw gets an error of them. The columns take part of that away: a
    share's variance is the mean of p (1 − p) over the rows, which goes with the noise's sd.
    """
    predicted = fit.at(rows, "full", 1)
    thresholds = fit.transport.scores(np.arange(n_classes - 1.0)).high
    errors = _threshold_errors(thresholds, size, predicted.n_draws)
    if not len(rows):
        yield np.empty((predicted.n_draws, 0, n_classes))
    length = max(16 * _PROBABILITIES_AT_ONCE // (predicted.n_draws * n_classes), 1)
    for start in range(0, len(rows), length):
        mixture = predicted.take(slice(start, start + length)).mixture
        sd = mixture.noise_sds()
        fixed = np.stack([mixture.draw_deviates(np.full(sd.shape[1], t)) for t in thresholds], -1)
        moved = _masses(fixed + errors[:, None] / np.sqrt(sd.clip(1e-9))[..., None])
        # The errors widen the draws, and leave their mean as `predict_proba` has it.
        moved *= _masses(fixed).mean(axis=0) / moved.mean(axis=0).clip(1e-300)
        yield moved.clip(0, 1)


def _masses(deviates: Floats) -> Floats:
    """Between the thresholds, which come last."""
    return np.diff(np.maximum.accumulate(ndtr(deviates), axis=-1), axis=-1, prepend=0, append=1)


def _threshold_errors(thresholds: Floats, size: float, n_draws: int) -> Floats:
    """By (draw, threshold): of a Dirichlet sample of the shares, less the trees' own shift."""
    shares = np.diff(ndtr(thresholds), prepend=0, append=1).clip(1e-300)
    gammas = gammaincinv(size * shares, ndtr(hashed_deviates(n_draws, len(shares), 0)))
    running = np.cumsum(gammas, axis=1)
    errors = ndtri((running[:, :-1] / running[:, -1:]).clip(1e-12, 1 - 1e-12)) - thresholds
    # The estimate of a common shift weighs a threshold by its density, times the gap between the
    # mean scores of the classes on either side.
    densities = np.exp(normal_logpdf(thresholds))
    weights = densities * np.diff(-np.diff(densities, prepend=0, append=0) / shares)
    return errors - np.average(errors, axis=1, weights=weights)[:, None]

"""Finds how much of a GLM's own uncertainty the draws of the trees lack.

Each row's marginal is widened by the error of the GLM's coefficients, which is enough for one row.
But all the rows share that error, so a total, an effect or a band needs it in the draws. Trees that
are free to move vary along the GLM's columns, and then have it already; trees that have vanished do
not. So the draws are projected on those columns, and the variance that they lack there is added.
"""

from dataclasses import replace

import numpy as np

from cpbart._model.response_fit import ResponseFit
from cpbart._response.row_transport import RowTransport
from cpbart._utils.parallel import one_blas_thread
from cpbart.marginals import GLM
from cpbart.marginals._glm import fit_of

_MAX_ROWS, _N_DRAWS = 5000, 200  # which leaves a standard error wrong by about 5% at most


def with_glm_errors(fit: ResponseFit) -> ResponseFit:
    transport, given = fit.transport, fit.models[0].input
    if not (isinstance(transport, RowTransport) and isinstance(transport.marginal, GLM) and given):
        return fit
    glm = fit_of(transport.marginal)
    known = np.flatnonzero(~given.scores.is_missing & (given.row_weights > 0))
    chosen = known[:: -(-len(known) // _MAX_ROWS)]
    weights = given.row_weights[chosen]
    weights = weights * given.row_weights[known].sum() / weights.sum()
    rows = given.rows(chosen)
    at_rows = transport.at(rows)

    mixture = fit.mixture(rows, step=-(-fit.n_draws // _N_DRAWS))
    # With the trees known, only the noise that they leave would make the coefficients unsure.
    noise_variance = np.mean(mixture.noise_sds() ** 2)
    per_eta = at_rows.scores_per_eta()
    medians = mixture.draw_scores(0.0)
    etas = np.divide(medians, per_eta, out=np.zeros(medians.shape), where=per_eta > 0)

    # With B the loadings and W the rows' information, BᵀWB = I but for the ridge and any censoring.
    information = weights * glm.scores_per_eta(glm.alone(at_rows.X)) ** 2
    with one_blas_thread():
        loadings = glm.loadings(at_rows.X)
        projected = (etas * information) @ loadings / np.maximum(information @ loadings**2, 1)
    lacking = np.maximum(min(noise_variance, 1) - projected.var(axis=0), 0)
    return replace(fit, transport=replace(transport, open_errors=np.sqrt(lacking)))

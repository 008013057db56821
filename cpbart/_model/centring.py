"""Makes the predictions follow a marginal that depends on the row, where its atoms are wide.

The copula's link takes the location to be normal over the rows, with all of its prior variance S. A
part of S is shared by all the rows, so it varies by less. Exact responses make up for that through
c, but rare counts say too little. The predicted scores then have a thinner tail than normal ones,
and a row of small exposure, whose events lie far out in that tail, gets a tenth too few.

So with G the cdf of the predicted scores over the training rows, the models read the marginal's
score z as  G⁻¹(Φ(z)).  On average over the rows, the predictions then are the marginal's.
"""

from dataclasses import replace

import numpy as np
from scipy.special import ndtr

from cpbart._model.response_fit import ResponseFit
from cpbart._predictive.densities import log_between, logs_by_set
from cpbart._predictive.mixture import Mixture
from cpbart._response.row_transport import SHIFTED_SCORES, RowTransport
from cpbart._response.transport import score_of_tails
from cpbart._utils.types import Floats

# Of rows and draws. The Monte Carlo error of a total is then about half a percent.
_MAX_ROWS, _N_PAIRS = 40_000, 640_000
# The mean probability of a row's interval of scores, under which the data fix the link themselves.
_MIN_WIDTH = 0.2
# If the marginal is wrong the trees must depart from it, and the log likelihood shows that. The
# shifts are worth about three parameters, for which chance alone loses this much once in fifty.
_MAX_LOSS = 5.0
_STRENGTHS = (1.0, 0.5)


def centred(fit: ResponseFit) -> ResponseFit:
    """A learnt link has no such fault, and no fixed course within an atom."""
    given = fit.models[0].input
    is_learnt = any(model.spec.link == "learnt" for model in fit.models)
    if not isinstance(fit.transport, RowTransport) or is_learnt or given is None:
        return fit
    plain = replace(fit.transport, shifts=None)
    chosen = np.arange(given.bins.n_rows)[:: -(-given.bins.n_rows // _MAX_ROWS)]
    weights = given.row_weights[chosen]
    ends = np.array([given.scores.low[chosen], given.scores.high[chosen]])
    widths = (ndtr(ends[1]) - ndtr(ends[0])) * ~given.scores.is_missing[chosen]
    if np.average(widths, weights=weights) > _MIN_WIDTH:
        mixture = fit.mixture(given.rows(chosen), step=-(-fit.n_draws * len(chosen) // _N_PAIRS))
        shifts = _shifts(mixture, weights)
        as_it_is = _log_likelihoods(mixture, ends, plain)
        for strength in _STRENGTHS:
            shifted = replace(plain, shifts=strength * shifts)
            if weights @ (_log_likelihoods(mixture, ends, shifted) - as_it_is) > -_MAX_LOSS:
                return replace(fit, transport=shifted)
    return replace(fit, transport=plain)


def _shifts(mixture: Mixture, weights: Floats) -> Floats:
    """G⁻¹(Φ(z)) − z at the `SHIFTED_SCORES`."""
    scores = np.repeat(SHIFTED_SCORES[:, None], mixture.n_rows, axis=1)
    below, above = np.average(np.exp(logs_by_set(mixture, scores)[:2]), axis=2, weights=weights)
    # Each of those scores is the shifted one of Φ⁻¹(G(score)).
    unshifted = score_of_tails(below.clip(1e-300), above.clip(1e-300))
    return np.interp(SHIFTED_SCORES, unshifted, SHIFTED_SCORES - unshifted)


@np.errstate(invalid="ignore")
def _log_likelihoods(mixture: Mixture, ends: Floats, transport: RowTransport) -> Floats:
    """Of each row's interval of scores, or of its one score."""
    below, above, densities = logs_by_set(mixture, transport.shifted(ends))
    masses = log_between(below[0], above[0], below[1], above[1])
    return np.where(ends[0] < ends[1], masses, densities[1] + transport.log_stretch(ends[1]))

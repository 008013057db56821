"""Learning the link during burn-in."""

import numpy as np

from cpbart._sampler.state import MAX_SIGNAL, MIN_SIGNAL, ChainState

# The sweeps between two fits grow up to the most, since the link soon only follows the trees.
_EVERY, _MOST_EVERY, _STAGE_SWEEPS = 4, 16, 100
# But a fit moves the link only as far as the noise allows. Where the signal's variance is over this
# many times the noise's, longer gaps cost 4% of the CRPS or more.
_QUIET_SIGNAL = 50
# A stiff link has two heights, and after the first sweeps it only follows the trees as they settle.
_STIFF_EVERY, _STIFF_FROM = 24, 64
# Of the burn-in, in which a stiff link keeps the shape of its start. Until the trees fit, the best
# link is the one that makes the whole response normal, which is z.
_HELD_SHARE = 0.25
_LEARNING_SHARE = 0.9  # of the burn-in; in the rest, the chain settles under the final link


def learn_link(state: ChainState) -> None:
    """Fit the link to the last regression that the trees saw, which holds any latent variables."""
    given = state.input
    location = state.location
    every = _STIFF_EVERY if given.spec.has_stiff_link and state.n_sweeps >= _STIFF_FROM else _EVERY
    is_due = state.n_sweeps % every == every - 1
    is_early = state.n_sweeps < _LEARNING_SHARE * given.spec.n_burn
    if not (is_due and is_early) or location.last_regression is None:
        return
    assert given.ramps is not None and state.link_heights is not None
    target, weights, precision = location.last_regression
    precisions = np.full(len(target), precision) if weights is None else precision * weights
    longer = min(_EVERY * (1 + state.n_sweeps // _STAGE_SWEEPS), _MOST_EVERY)
    may_wait = not given.spec.has_stiff_link and (state.n_sweeps + 1) % longer > 0
    if may_wait and location.fitted.var() * precisions.mean() < _QUIET_SIGNAL:
        return
    # What the copula took off the pseudo-response belongs with the location.
    centre = location.fitted + (state.pseudo_response() - target)
    variances = [location.n_trees * state.c, *(effect.prior_variance for effect in state.effects)]
    has_room = min(variances) > 10 * MIN_SIGNAL and max(variances) < MAX_SIGNAL / 100
    link_heights, factor = given.ramps.improved(
        state.link_heights,
        state.scores,
        centre,
        precisions,
        given.weights,
        scales_location=given.spec.c is None and has_room,
        keeps_shape=given.spec.has_stiff_link and state.n_sweeps < _HELD_SHARE * given.spec.n_burn,
    )
    link_heights = given.ramps.widened(
        link_heights, state.link_heights, state.scores, location.fitted
    )
    state.set_link_heights(link_heights)
    if factor != 1:
        location.rescale(factor, factor)
        state.c *= factor**2
        for effect in state.effects:
            effect.log_variance += 2 * np.log(factor)

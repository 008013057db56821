"""Long steps for the scale of a term's trees, or of an effect with a prior of its own.

Given a hundred leaves, the log t of their prior variance can move by only a tenth. Where the data
say little of an effect, as of a slope that hardly varies, the steps of `term_scales.py` would take
thousands of sweeps to cross its posterior. Here the coefficients move along with their scale.
"""

from math import exp, inf

from cpbart._sampler.chain import Chain
from cpbart._sampler.effects import EffectState
from cpbart._sampler.metropolis import random_walk
from cpbart._sampler.state import ChainState
from cpbart._sampler.term_scales import draw_term_scales, log_prior_of_effect, trading_period
from cpbart._sampler.trees_state import TreesState

_EVERY = 8  # sweeps; these steps cost half as much as the trees' own, and mix far faster
_STRIDE = 4  # so that a step of the tuned walk may be as wide as the prior of t


def draw_all_term_scales(state: ChainState, chain: Chain) -> None:
    slow = [own for own in state.effects if isinstance(own, TreesState) or not own.has_normal_prior]
    has_turn = state.n_sweeps % _EVERY == 0
    if state.fixed_link is None:  # the copula's link moves with the scales, so they keep up with c
        is_due = state.n_sweeps % trading_period(state, chain) == 0
    else:
        is_due = has_turn if slow else bool(state.location.drawn_terms)
    if is_due:
        draw_term_scales(state, chain)
    for effect in slow if has_turn else []:
        if isinstance(effect, TreesState) and effect.common:
            effect.trade_with_common(state.rng)
            state.location.refresh()
        _scale_with_coefficients(state, chain, effect)


def _scale_with_coefficients(
    state: ChainState, chain: Chain, effect: EffectState | TreesState
) -> None:
    """t gains s, and the coefficients the factor e^(s/2). Their density cancels the Jacobian.

    The data do fix the mean of a term's trees, so any common slope makes up for its change.
    """
    location = state.location
    others = state.signal_variance(state.c) - effect.prior_variance
    trees = effect if isinstance(effect, TreesState) and effect.common else None
    mean = float(trees.forest.fitted.mean()) if trees else 0.0
    moving = effect.fitted - mean * trees.times if trees else effect.fitted

    def log_posterior(step: float) -> float:
        t = effect.log_variance + _STRIDE * step
        if (log_prior := log_prior_of_effect(state, effect, t)) == -inf:
            return log_prior
        change = exp(_STRIDE * step / 2) - 1
        if trees and (common := trees.common):
            log_prior -= 0.5 * ((common.coefficients[0] - change * mean) / common.scale) ** 2
        fitted = location.fitted + change * moving if step else location.fitted
        return log_prior + state.log_likelihood_at(others + exp(t), state.coordinates, fitted)

    if step := random_walk(chain, f"_scaling_term_{effect.name}", log_posterior)[0]:
        factor = exp(_STRIDE * step / 2)
        effect.log_variance += _STRIDE * step
        effect.rescale(factor)
        if trees:
            trees.add_to_common((1 - factor) * mean)
        location.refresh()

"""Metropolis steps for the prior variances of the terms.

The location's prior variance is S = m c + Σ Vₖ, and the link depends on it, so the likelihood
pins S much more tightly than any of its parts. Hence two kinds of step: one trades variance
between two parts and leaves S alone, and the other scales all the parts together.

With t = log V, a part whose K coefficients have the sum of squares Q has the log density

    − K t / 2 − Q / (2 V) + log prior(t)

For the forest V = m c, with c inverse gamma. For an effect, t is normal. The coefficients of a
term's trees are their leaves, and an effect with a prior of its own supplies the first two parts.
"""

from dataclasses import dataclass
from math import exp, inf, log, log1p, sqrt

from cpbart._native.hmc import LOG_SIGNAL_RANGE
from cpbart._sampler.chain import Chain
from cpbart._sampler.effects import EffectState, ScaledState
from cpbart._sampler.metropolis import random_walk, walk_period
from cpbart._sampler.state import ChainState

_MAX_LOG_VARIANCE = LOG_SIGNAL_RANGE[1] - 2  # so that a few of them still add up within range


@dataclass(slots=True)
class _Part:
    """One part of the location, as its prior variance sees it."""

    effect: ScaledState | None  # None for the main forest
    t: float  # log V
    size: int  # K
    squares: float  # Q


def trading_period(state: ChainState, chain: Chain) -> int:
    """The sweeps from one draw of the scales to the next, under the copula's link."""
    return walk_period(chain) if state.input.spec.rests else 1


def draw_term_scales(state: ChainState, chain: Chain) -> None:
    parts = [_Part(e, e.log_variance, *e.size_and_squares()) for e in state.effects]
    m = state.location.n_trees
    if state.input.spec.c is None:
        n_leaves, squares = state.location.forest.leaf_sums()
        parts.append(_Part(None, log(m * state.c), n_leaves, m * squares))

    if state.fixed_link is not None:
        for part in parts[: len(state.effects)]:
            _step_alone(state, part)
    else:
        # A step that has rested makes up for some of it.
        n_rounds = min(trading_period(state, chain), 2) if len(parts) > 1 else 0
        for first in [*range(len(state.effects))] * n_rounds:
            second = (first + 1 + int(state.rng.random() * (len(parts) - 1))) % len(parts)
            _trade(state, parts[first], parts[second])
        turn, since_turn = divmod(state.n_sweeps, max(walk_period(chain), 2))
        if since_turn == 0:
            _scale_all(state, chain, parts, with_coefficients=turn % 2 == 0)

    for part in parts:
        if part.effect is None:
            state.c = exp(part.t) / m
        else:
            part.effect.log_variance = part.t


def _log_prior(state: ChainState, part: _Part, t: float) -> float:
    spec = state.input.spec
    if part.effect is not None:
        return log_prior_of_effect(state, part.effect, t)
    if not LOG_SIGNAL_RANGE[0] < t < _MAX_LOG_VARIANCE:
        return -inf
    return -spec.a * t - spec.b * spec.n_trees * exp(-t)


def log_prior_of_effect(state: ChainState, effect: ScaledState, t: float) -> float:
    if not LOG_SIGNAL_RANGE[0] < t < _MAX_LOG_VARIANCE:
        return -inf
    mean, sd = state.input.spec.term_prior
    return -0.5 * ((t - mean) / sd - effect.prior_lift) ** 2


def _log_density(state: ChainState, part: _Part, t: float) -> float:
    log_prior = _log_prior(state, part, t)
    if log_prior == -inf:
        return -inf
    if isinstance(part.effect, EffectState) and not part.effect.has_normal_prior:
        return log_prior + part.effect.log_prior(t)
    return log_prior - 0.5 * (part.size * t + part.squares * exp(-t))


def _step_alone(state: ChainState, part: _Part) -> None:
    """A fixed link does not depend on S, so there the likelihood cancels in any step of t."""
    t = part.t + min(3 / sqrt(part.size), 2) * state.rng.standard_normal()
    log_ratio = _log_density(state, part, t) - _log_density(state, part, part.t)
    if -state.rng.standard_exponential() < log_ratio:
        part.t = t


def _trade(state: ChainState, first: _Part, second: _Part) -> None:
    """A step of t₁ − t₂ that keeps V₁ + V₂. The Jacobian is 1, and the likelihood cancels."""
    rng = state.rng
    # Whichever part is the smaller sets the width of the target, so either width is tried.
    size = first.size if rng.random() < 0.5 else second.size
    gap = first.t - second.t + min(3 / sqrt(size), 2) * rng.standard_normal()
    second_t = log(exp(first.t) + exp(second.t)) - log1p(exp(gap))
    first_t = second_t + gap
    log_ratio = _log_density(state, first, first_t) - _log_density(state, first, first.t)
    log_ratio += _log_density(state, second, second_t) - _log_density(state, second, second.t)
    if -rng.standard_exponential() < log_ratio:
        first.t = first_t
        second.t = second_t


def _scale_all(
    state: ChainState, chain: Chain, parts: list[_Part], *, with_coefficients: bool
) -> None:
    """One step for every t. If the coefficients go along, their density cancels the Jacobian."""
    location = state.location
    has_forest = parts[-1].effect is None
    moving = sum(exp(part.t) for part in parts)
    held = 0.0 if has_forest else location.n_trees * state.c
    log_density = _log_prior if with_coefficients else _log_density

    def log_posterior(step: float) -> float:
        total = sum(log_density(state, part, part.t + step) for part in parts)
        if total == -inf:
            return total
        factor = exp(step / 2) if with_coefficients else 1.0
        fitted = location.scaled(factor if has_forest else 1.0, factor)
        return total + state.log_likelihood_at(held + moving * exp(step), state.coordinates, fitted)

    name = "_scaling_terms" if with_coefficients else "_terms"
    step = random_walk(chain, name, log_posterior)[0]
    for part in parts:
        part.t += step
    if step and with_coefficients:
        location.rescale(exp(step / 2) if has_forest else 1.0, exp(step / 2))

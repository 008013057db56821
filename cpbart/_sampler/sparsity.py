"""Linero's (2018) Dirichlet prior on the split variables."""

from functools import lru_cache

import numpy as np
from scipy.special import gammaln

from cpbart._sampler.state import ChainState
from cpbart._utils.arrays import even_levels
from cpbart._utils.types import Floats

# θ / (θ + p) ~ Beta(1/2, 1) for the concentration θ: these values are equally likely.
_CONCENTRATION_SHARES = even_levels(100) ** 2
_EVERY = 4  # sweeps, in which few of the splits change their variable


@lru_cache
def _concentrations(p: int) -> tuple[Floats, Floats]:
    """The values of θ for p variables, and log Γ(θ) / Γ(θ / p)^p."""
    values = p * _CONCENTRATION_SHARES / (1 - _CONCENTRATION_SHARES)
    return values, gammaln(values) - p * gammaln(values / p)


def draw_split_odds(state: ChainState) -> None:
    """Draw each forest's probabilities s of the variables given its splits, and then θ given s."""
    # The trees first see every variable; one that is dropped early seldom comes back.
    spec = state.input.spec
    if 2 * state.n_sweeps < spec.n_burn or (spec.rests and state.n_sweeps % _EVERY):
        return
    rng = state.rng
    for name, forest in state.forests.items():
        usable = state.input.splittable[name]
        p = np.count_nonzero(usable)
        if p < 2:
            continue
        concentrations, log_constants = _concentrations(p)
        # s ~ Dirichlet(counts + θ / p). In logs, since a gamma variable of tiny shape underflows.
        counts = forest.nodes.count_splits(len(usable))[usable]
        shapes = counts + state.memory.get(f"_{name}_concentration", p) / p
        log_odds = np.log(rng.standard_gamma(shapes + 1))
        log_odds -= rng.standard_exponential(p) / shapes
        log_odds -= log_odds.max()
        odds = np.zeros(len(usable))
        odds[usable] = np.exp(log_odds)
        forest.splitter.set_odds(odds)
        state.memory[f"_{name}_odds"] = odds

        # p(θ | s) ∝ Γ(θ) / Γ(θ / p)^p × Π s^(θ / p), drawn by the Gumbel trick.
        log_posterior = log_constants + concentrations * (log_odds.mean() - np.log(odds.sum()))
        chosen = np.argmax(log_posterior + rng.gumbel(size=len(log_posterior)))
        state.memory[f"_{name}_concentration"] = concentrations[chosen]

"""Linero's (2018) Dirichlet prior on the split variables."""

import numpy as np
from scipy.special import gammaln

from cpbart._sampler.state import ChainState
from cpbart._utils.arrays import even_levels

# θ / (θ + p) ~ Beta(1/2, 1) for the concentration θ: these values are equally likely.
_CONCENTRATION_SHARES = even_levels(100) ** 2


def draw_split_odds(state: ChainState) -> None:
    """Draw each forest's probabilities s of the variables given its splits, and then θ given s."""
    # The trees first see every variable; one that is dropped early seldom comes back.
    if 2 * state.n_sweeps < state.input.spec.n_burn:
        return
    rng = state.rng
    for name, forest in state.forests.items():
        usable = state.input.splittable[name]
        p = usable.sum()
        if p < 2:
            continue
        concentrations = p * _CONCENTRATION_SHARES / (1 - _CONCENTRATION_SHARES)
        # s ~ Dirichlet(counts + θ / p). In logs, since a gamma variable of tiny shape underflows.
        counts = np.bincount(forest.nodes.splits()["variable"], minlength=len(usable))[usable]
        shapes = counts + state.memory.get(f"_{name}_concentration", p) / p
        log_odds = np.log(rng.standard_gamma(shapes + 1))
        log_odds -= rng.standard_exponential(p) / shapes
        log_odds -= log_odds.max()
        odds = np.zeros(len(usable))
        odds[usable] = np.exp(log_odds)
        forest.splitter.set_odds(odds)
        state.memory[f"_{name}_odds"] = odds

        # p(θ | s) ∝ Γ(θ) / Γ(θ / p)^p × Π s^(θ / p), drawn by the Gumbel trick.
        log_posterior = gammaln(concentrations) - p * gammaln(concentrations / p)
        log_posterior += concentrations * (log_odds.mean() - np.log(odds.sum()))
        chosen = np.argmax(log_posterior + rng.gumbel(size=len(log_posterior)))
        state.memory[f"_{name}_concentration"] = concentrations[chosen]

"""Linero's (2018) Dirichlet prior on the split variables."""

import numpy as np
from scipy.special import gammaln

from cpbart._checks import Floats
from cpbart.copulas import Chain

# θ / (θ + p) ~ Beta(1/2, 1) for the concentration θ: these values are equally likely.
_CONCENTRATION_SHARES = ((np.arange(100) + 0.5) / 100) ** 2


def draw_split_odds(chain: Chain) -> None:
    """Draw each forest's chances of the variables given its splits, then their concentration."""
    # The trees first see every variable; one that is dropped early seldom comes back.
    if 2 * chain._n_sweeps < chain._problem.settings.n_burn:
        return
    usable = chain._problem.splittable
    p = usable.sum()
    if p < 2:
        return
    concentrations = p * _CONCENTRATION_SHARES / (1 - _CONCENTRATION_SHARES)
    for name, forest in chain._forests().items():
        counts = np.bincount(forest.nodes.splits()["variable"], minlength=len(usable))[usable]
        shapes = counts + chain.memory.get(f"_{name}_concentration", p) / p
        # In logs: a gamma variable with a tiny shape underflows.
        log_odds = np.log(chain.rng.standard_gamma(shapes + 1))
        log_odds -= chain.rng.standard_exponential(p) / shapes
        log_odds -= log_odds.max()
        odds = np.zeros(len(usable))
        odds[usable] = np.exp(log_odds)
        set_odds(chain, name, odds)
        fit = gammaln(concentrations) - p * gammaln(concentrations / p)
        fit += concentrations * (log_odds.mean() - np.log(odds.sum()))
        chosen = np.argmax(fit + chain.rng.gumbel(size=len(fit)))
        chain.memory[f"_{name}_concentration"] = concentrations[chosen]


def set_odds(chain: Chain, name: str, odds: Floats | None = None) -> None:
    """Hand a forest new odds, or those that the chain remembers."""
    key = f"_{name}_odds"
    if odds is not None:
        chain.memory[key] = odds
    if key in chain.memory:
        chain._forests()[name].splitter.set_odds(chain.memory[key])

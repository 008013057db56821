"""How the responses of one chain depend on each other.

Each response has a `ChainState` of its own, and goes through the same sweep of Algorithm 1. A
coupling tells it, before its turn, what the others imply for it.
"""

from collections.abc import Callable

import numpy as np
from scipy.linalg.lapack import dgesv

from cpbart._native.correlation import conditional_mean, cross_products, scan_correlations
from cpbart._sampler.state import ChainState
from cpbart._utils.types import DrawRecord, Floats

#: Runs the sweep of the response at this position.
Turn = Callable[[int], None]
#: Runs a sweep of all the responses, and returns what it wants recorded.
Coupling = Callable[[list[ChainState], Turn], DrawRecord]


def alone(states: list[ChainState], take_turn: Turn) -> DrawRecord:
    take_turn(0)
    return {}


def correlated(states: list[ChainState], take_turn: Turn) -> DrawRecord:
    """The noise is N(0, R). With Q = R⁻¹, and given the others,

        εⱼ ~ N(− Σ_{l≠j} Qⱼₗ εₗ / Qⱼⱼ,  1 / Qⱼⱼ)

    so each forest sees an ordinary regression. R is then drawn given all the noise.
    """
    first = states[0]
    correlation = first.memory.get("_correlation")
    if correlation is None:
        correlation = np.eye(len(states))
    precision = _inverse(correlation)
    noise = [_noise_of(state) for state in states]
    for j, state in enumerate(states):
        shift = conditional_mean(noise, precision, j)
        state.condition_on(shift, precision[j, j])
        take_turn(j)
        noise[j] = _noise_of(state)

    weights = first.input.weights
    products = cross_products(noise, weights)
    n = len(noise[0]) if weights is None else weights.sum()
    if 4 * first.n_sweeps < first.input.spec.n_burn:
        # On many rows the steps are short, so early burn-in goes straight to the sample's.
        shrunk = products + np.diag(1 + 1e-4 * np.diag(products))
        correlation = shrunk / np.sqrt(np.outer(np.diag(shrunk), np.diag(shrunk)))
        correlation = (correlation + correlation.T) / 2
        np.fill_diagonal(correlation, 1)
        precision = _inverse(correlation)
    correlation, acceptance = scan_correlations(
        correlation, precision, products, n, 2, first.rng.bit_generator
    )
    first.memory["_correlation"] = correlation
    return {"correlation": correlation, "correlation_acceptance": acceptance}


def _noise_of(state: ChainState) -> Floats:
    return state.pseudo_response() - state.location.fitted


def _inverse(matrix: Floats) -> Floats:
    """NumPy's own takes ten times as long on a matrix this small."""
    return dgesv(matrix, np.eye(len(matrix)))[2]


def competing(states: list[ChainState], take_turn: Turn) -> DrawRecord:
    """Each class has a latent utility, and a row's own class has the largest.

    So a utility lies above all the others at the rows of its class, and below the winner's at
    the rest. Step 0 draws it within those ends.
    """
    utilities = np.array([state.scores for state in states])
    for j, state in enumerate(states):
        utilities[j] = -np.inf
        largest_other = utilities.max(axis=0)
        is_own = state.input.scores.high == np.inf
        state.latent_ends = np.array(
            [np.where(is_own, largest_other, -np.inf), np.where(is_own, np.inf, largest_other)]
        )
        take_turn(j)
        utilities[j] = state.scores
    return {}


COUPLINGS: dict[str, Coupling] = {"alone": alone, "correlated": correlated, "competing": competing}

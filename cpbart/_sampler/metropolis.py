"""Random-walk Metropolis steps, for the parameters that HMC cannot reach.

They use the likelihood with every per-row latent variable integrated out. So a step that needs
such variables must draw them afresh, and never keep them across one of these.
"""

from collections.abc import Callable
from math import exp, inf, isnan, log, sqrt

from cpbart._native.hmc import LOG_SIGNAL_RANGE, dual_average
from cpbart._noise.noise import MAX_COORDINATE
from cpbart._sampler.chain import Chain, state_of
from cpbart._sampler.hmc import UNTUNED
from cpbart._utils.public import public

_TARGET_ACCEPTANCE = 0.44
# Longer jumps would each build new tables, only to be rejected.
_MAX_LOG_STEP = log(0.7)
_MIN_ROWS_TO_REST = 1000
_MIN_SWEEPS_TO_REST = 200
_RESTING_PERIOD = 5


def walk_period(chain: Chain) -> int:
    """The sweeps from one turn to the next, for the walks that evaluate the likelihood.

    On many rows they cost as much as the trees and mix far faster, so once they have settled
    they take one sweep in five. That is odd, so that both kinds of step of c get their turns.
    """
    is_settled = chain.n_sweeps >= _MIN_SWEEPS_TO_REST and len(chain.scores) >= _MIN_ROWS_TO_REST
    return _RESTING_PERIOD if is_settled else 1


def random_walk(
    chain: Chain, name: str, log_posterior: Callable[[float], float]
) -> tuple[float, float]:
    """One Metropolis step from 0: how far it went, and its probability of being accepted.

    The step size is tuned during burn-in, and kept in the chain's memory under `name`.
    """
    tuning = chain.memory.get(name, UNTUNED)
    *_, latest, averaged = tuning
    log_size = (latest if chain.adapting else averaged) + log(4 / sqrt(len(chain.scores)))
    step = exp(min(log_size, _MAX_LOG_STEP)) * chain.rng.standard_normal()
    log_ratio = log_posterior(step) - log_posterior(0.0)
    acceptance = 0.0 if isnan(log_ratio) else exp(min(log_ratio, 0))
    if chain.adapting:
        chain.memory[name] = dual_average(tuning, acceptance, _TARGET_ACCEPTANCE)
    return (step if chain.rng.random() < acceptance else 0.0), acceptance


def walk_c(chain: Chain, a: float, b: float) -> float:
    """A step of t = log c, for any noise. Returns its probability of being accepted.

        l(t) = log likelihood(c) − (K/2 + a) t − (Σμ²/2 + b) / c

    A walk alone climbs too slowly on many rows, so every other sweep scales the leaves along
    with √c. Their prior density then cancels against the Jacobian, and K and Σμ² drop out.
    """
    if chain.n_sweeps % walk_period(chain):
        return chain.memory.get("_c_acceptance", 0.0)
    forest = chain.mean_forest
    start = chain.c
    scales_leaves = chain.n_sweeps % 2 == 1
    n_leaves, squares = (0, 0.0) if scales_leaves else forest.leaf_sums()
    shape = n_leaves / 2 + a
    rate = squares / 2 + b

    def log_posterior(step: float) -> float:
        c = start * exp(step)
        if not LOG_SIGNAL_RANGE[0] < log(c * forest.n_trees) < LOG_SIGNAL_RANGE[1]:
            return -inf
        leaf_factor = exp(step / 2) if scales_leaves else 1.0
        return chain.log_likelihood(c=c, leaf_factor=leaf_factor) - shape * step - rate / c

    step, acceptance = random_walk(chain, "_scaling_c" if scales_leaves else "_c", log_posterior)
    chain.c = start * exp(step)
    if scales_leaves and step:
        forest.rescale(exp(step / 2))
    chain.memory["_c_acceptance"] = acceptance
    return acceptance


@public("cpbart.copulas")
def draw_shape(chain: Chain) -> dict[str, float]:
    """Draw each of the noise's shape parameters by a tuned random walk on its coordinate.

    Parameters
    ----------
    chain : Chain

    Returns
    -------
    dict
        ``<name>_acceptance`` for each, for ``posterior_``.

    Examples
    --------
    >>> draw_shape in StudentT().steps()
    True
    """
    names = [f"{name}_acceptance" for name in chain.coordinates]
    # A learnt link does not hang on the shape, which then mixes fast on any number of rows.
    always_rests = chain.link_kind == "learnt" and state_of(chain).input.spec.rests
    period = _RESTING_PERIOD if always_rests else walk_period(chain)
    for name, start in {} if chain.n_sweeps % period else chain.coordinates.items():

        def log_posterior(step: float, name: str = name, start: float = start) -> float:
            # The prior of a coordinate is the standard normal, cut at ±4.
            coordinate = start + step
            if abs(coordinate) > MAX_COORDINATE:
                return -inf
            return chain.log_likelihood(coordinates={name: coordinate}) - coordinate**2 / 2

        step, acceptance = random_walk(chain, f"_shape_{name}", log_posterior)
        chain.coordinates[name] = start + step
        chain.memory[f"_{name}_acceptance"] = acceptance
    return {name: chain.memory.get(f"_{name}", 0.0) for name in names}

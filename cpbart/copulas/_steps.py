"""Ready-made Gibbs steps for `c` and the shape parameters, valid for any noise.

They use the likelihood with every per-row latent variable integrated out. So a step that needs
such variables must draw them afresh, and never keep them across one of these.
"""

from collections.abc import Callable
from math import exp, log, sqrt

from cpbart import _rows
from cpbart._hmc import LOG_SIGNAL_RANGE, LogLeafVariance, dual_average
from cpbart.copulas._chain import Chain
from cpbart.copulas._leapfrog import HMC, UNTUNED
from cpbart.copulas._noise import COORDINATE_REACH

_WALK_ACCEPTANCE = 0.44
# Longer jumps would each build new tables, only to be rejected.
_LOG_LONGEST_STEP = log(0.7)


def draw_c(chain: Chain) -> dict[str, float]:
    """Draw the leaf variance ``c``, unless it is held fixed.

    By HMC for the Gaussian copula, and otherwise by a tuned random walk, which may
    scale the leaves too.

    Parameters
    ----------
    chain : Chain

    Returns
    -------
    dict
        ``c_acceptance``, for ``posterior_``.
    """
    settings = chain._problem.settings
    if settings.c is not None:
        return {}
    n_leaves, leaf_squares = chain.mean_forest._compiled.leaf_sums()
    # Given the leaves alone, c is inverse gamma with this shape and rate.
    shape, rate = n_leaves / 2 + settings.a, leaf_squares / 2 + settings.b
    draw = _leapfrog_c if chain._noise._links is None else _walk_c
    return {"c_acceptance": draw(chain, shape, rate)}


def _leapfrog_c(chain: Chain, shape: float, rate: float) -> float:
    n, zz, zf, _ = _rows.score_sums(chain.scores, chain.mean_forest.fitted, chain.weights)
    target = LogLeafVariance(chain._problem.settings.n_trees, n, zz, zf, shape, rate)
    hmc = HMC(chain.rng, chain.memory, "_c")
    chain.c = exp(hmc.step(target, log(chain.c), width=target.width(), adapt=chain.adapting))
    return hmc.acceptance


def _walk_c(chain: Chain, shape: float, rate: float) -> float:
    settings, before = chain._problem.settings, chain.c
    # A walk alone climbs too slowly on many rows, so every other sweep scales the leaves along
    # with √c. Their prior density then cancels against the Jacobian.
    scaling = chain._n_sweeps % 2 == 1
    if scaling:
        shape, rate = settings.a, settings.b

    def log_posterior(step: float) -> float:
        c = before * exp(step)
        if not LOG_SIGNAL_RANGE[0] < log(c * settings.n_trees) < LOG_SIGNAL_RANGE[1]:
            return -float("inf")
        stretch = exp(step / 2) if scaling else 1.0
        return chain._log_likelihood(c, chain.coordinates, stretch) - shape * step - rate / c

    step, acceptance = _walk(chain, "_scaling_c" if scaling else "_c", log_posterior)
    chain.c = before * exp(step)
    if scaling and step:
        chain._stretch_mean_forest(exp(step / 2))
    return acceptance


def draw_shape(chain: Chain) -> dict[str, float]:
    """Draw each of the noise's shape parameters by a tuned random walk on its coordinate.

    Parameters
    ----------
    chain : Chain

    Returns
    -------
    dict
        ``<name>_acceptance`` for each, for ``posterior_``.
    """
    record = {}
    for name, start in chain.coordinates.items():

        def log_posterior(step: float, name: str = name, start: float = start) -> float:
            if abs(start + step) > COORDINATE_REACH:
                return -float("inf")
            return chain.log_likelihood(coordinates={name: start + step}) - (start + step) ** 2 / 2

        step, record[f"{name}_acceptance"] = _walk(chain, f"_shape_{name}", log_posterior)
        chain.coordinates[name] = start + step
    return record


def _walk(chain: Chain, name: str, log_posterior: Callable[[float], float]) -> tuple[float, float]:
    """One Metropolis step: how far it went, and its chance of being accepted."""
    tuning = *_, latest, averaged = chain.memory.get(name, UNTUNED)
    log_size = (latest if chain.adapting else averaged) + log(4 / sqrt(len(chain.scores)))
    step = exp(min(log_size, _LOG_LONGEST_STEP)) * chain.rng.standard_normal()
    gain = log_posterior(step) - log_posterior(0.0)
    acceptance = exp(min(gain, 0)) if gain == gain else 0.0
    if chain.adapting:
        chain.memory[name] = dual_average(tuning, acceptance, _WALK_ACCEPTANCE)
    return step if chain.rng.random() < acceptance else 0.0, acceptance

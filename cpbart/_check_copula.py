"""Geweke's (2004) joint-distribution test of a copula's whole Gibbs sweep."""

from collections import defaultdict
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import special, stats

from cpbart import _checks, _gibbs, _rows
from cpbart._bins import Bins
from cpbart._checks import Floats
from cpbart._problem import Problem
from cpbart._settings import Settings, TreeSettings
from cpbart._state import new_generator
from cpbart._transport import Scores
from cpbart.copulas import Chain
from cpbart.copulas._resolve import copy_of

_N_ROWS, _N_BATCHES = 10, 40
_FALSE_ALARM = 1e-3
# A small signal keeps the chain moving quickly through its prior.
_SETTINGS = Settings(
    n_trees=3,
    n_burn=500,
    n_draws=1,
    n_chains=1,
    thin=1,
    trees=TreeSettings(alpha=0.7, beta=1.0, informed_moves=0.5),
    sparse=False,
    a=4.0,
    b=0.8,
    c=None,
)
# The atoms, as intervals of scores: a floor and a spike in the middle.
_ATOMS = ((-np.inf, -0.6), (0.2, 0.7))


def _simulate(chain: Chain) -> Floats:
    """Scores from the model, given the chain's parameters."""
    link, table = chain._tables(chain.c, chain.coordinates)
    noise, scale = chain.rng.standard_normal(_N_ROWS), chain.scale()
    noise = noise if table is None else _rows.law_quantile(table, noise)[0]
    v = chain.mean_forest.fitted + (noise if scale is None else scale * noise)
    return v / np.sqrt(1 + chain._signal(chain.c)) if link is None else _rows.law_score(link, v)[0]


def _observe(scores: Floats, atoms: bool) -> Scores:
    low, high = scores.copy(), scores.copy()
    for start, end in _ATOMS if atoms else ():
        inside = (start < scores) & (scores <= end)
        low[inside], high[inside] = start, end
    return Scores(low, high)


def _standard_normals(chain: Chain) -> dict[str, Any]:
    """Quantities that are each standard normal under the joint law."""
    table = chain._tables(chain.c, chain.coordinates)[1]
    fitted, scale = chain.mean_forest.fitted, chain.scale()
    noise = (chain.pseudo_response() - fitted) / (1 if scale is None else scale)
    quantities = {
        "c": special.ndtri(special.gammaincc(_SETTINGS.a, _SETTINGS.b / chain.c)),
        "the mean forest's fitted values": fitted / np.sqrt(chain._signal(chain.c)),
        "the noise": noise if table is None else _rows.law_score(table, noise)[0],
        "the response's normal scores": chain.scores,
        **chain.coordinates,
    }
    prior = chain._noise._variance_prior
    if prior is not None and chain.variance_forest is not None:
        # Not normal, but it has the mean and the variance that are tested.
        quantities["the variance forest's fitted values"] = chain.variance_forest.fitted / np.sqrt(
            prior.log_variance
        )
    return quantities


def joint_deviations(copula: Any, n_sweeps: int, atoms: bool, seed: int) -> dict[str, float]:
    """How many Monte Carlo standard errors each moment lies from its value under the prior."""
    rng = new_generator(seed)
    codes = np.array([np.arange(_N_ROWS) + 1, np.arange(_N_ROWS) % 3 + 1], np.uint8)
    bins = Bins(codes, [False, True])
    problem = Problem(bins, _observe(rng.standard_normal(_N_ROWS), atoms), None, _SETTINGS)
    chain, traces = Chain(problem, copula.noise, rng), defaultdict(list)
    for _ in range(_SETTINGS.n_burn + n_sweeps):
        chain._problem = replace(problem, scores=_observe(_simulate(chain), atoms))
        # The latent step must find the scores again from the intervals alone.
        chain._set_scores(chain._problem.scores.low.clip(-37, None))
        _gibbs.sweep(chain, _gibbs.gibbs_steps(chain, copula))
        if not chain.adapting:
            for name, value in _standard_normals(chain).items():
                traces[name].append(value)
    deviations = {}
    for name, trace in traces.items():
        values = np.reshape(trace[: n_sweeps - n_sweeps % _N_BATCHES], (_N_BATCHES, -1))
        for moment, excess in (("mean", values), ("variance", values**2 - 1)):
            batches = excess.mean(axis=1)
            error = max(batches.std(ddof=1) / np.sqrt(_N_BATCHES), 1e-12)
            deviations[f"the {moment} of {name}"] = float(batches.mean() / error)
    return deviations


def check_copula(
    copula: Any, *, n_sweeps: int = 20_000, atoms: bool = True, random_state: Any = 0
) -> None:
    """Test that a copula's steps sample the posterior that its noise law defines.

    On a tiny table, it takes turns at simulating responses from the model and running one
    sweep. If every step is right, the parameters keep their prior law (Geweke, 2004). A right
    copula fails for about one seed in a thousand.

    Parameters
    ----------
    copula : Copula
        Or the name of a built-in one.
    n_sweeps : int, default=20000
        More find smaller faults.
    atoms : bool, default=True
        Give the simulated response atoms.
    random_state : int, Generator or None, default=0

    Raises
    ------
    AssertionError
        Naming each quantity that drifts, the worst first.
    """
    copula, n_sweeps = copy_of(copula), _checks.whole_number(n_sweeps, "n_sweeps", 1000)
    seed = int(_checks.generator(random_state).integers(2**63))
    deviations = joint_deviations(copula, n_sweeps, bool(atoms), seed)
    limit = stats.t.isf(_FALSE_ALARM / (2 * len(deviations)), _N_BATCHES - 1)
    drifting = [(name, size) for name, size in deviations.items() if not abs(size) < limit]
    if drifting:
        drifting.sort(key=lambda pair: -abs(pair[1]))
        listed = "; ".join(
            f"{name} drifts by {size:+.1f} standard errors" for name, size in drifting
        )
        raise AssertionError(f"The copula's steps do not keep the joint law: {listed}.")

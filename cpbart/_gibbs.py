"""The Gibbs sampler for one chain: Algorithm 1 of the paper.

For the Gaussian copula, a sweep is
1. for each tree, a Metropolis-Hastings move with the leaves integrated out, then its leaves;
2. log c, by HMC.
Atoms add a step before those, and the Dirichlet prior one after.
"""

from collections.abc import Mapping
from time import perf_counter
from typing import Any

import numpy as np

from cpbart._latent import draw_latent_scores
from cpbart._sparsity import draw_split_odds
from cpbart.copulas import Chain, Copula
from cpbart.copulas._protocol import Step


def gibbs_steps(chain: Chain, copula: Copula) -> list[Step]:
    before = [draw_latent_scores] if chain._problem.latent_rows.size else []
    after = [draw_split_odds] if chain._problem.settings.sparse else []
    return [*before, *copula.steps(), *after]


def sweep(chain: Chain, steps: list[Step]) -> dict[str, Any]:
    """Returns what the steps ask to have recorded."""
    chain.adapting = chain._n_sweeps < chain._problem.settings.n_burn
    record: dict[str, Any] = {}
    for step in steps:
        if (asked := step(chain)) is not None:
            if not isinstance(asked, dict | Mapping):
                raise TypeError(f"The copula's step {step!r} must return a mapping or None.")
            record.update(asked)
    chain._n_sweeps += 1
    return record


def run(chain: Chain, copula: Copula, n_sweeps: int, seconds: float) -> list[dict[str, Any]]:
    """Go on to `n_sweeps` in all, or until the time is up. Returns a record for each kept draw."""
    settings, forests = chain._problem.settings, list(chain._forests().values())
    steps, deadline, records = gibbs_steps(chain, copula), perf_counter() + seconds, []
    while chain._n_sweeps < n_sweeps:
        record = sweep(chain, steps)
        past_burn_in = chain._n_sweeps - settings.n_burn
        if past_burn_in > 0 and past_burn_in % settings.thin == 0:
            for forest in forests:
                forest.keep_draw()
            records.append(_describe(chain, record))
        elif past_burn_in == 0:
            for forest in forests:
                forest.move_tally()  # acceptance rates count from here
        if perf_counter() > deadline:
            break
    return records


def _describe(chain: Chain, asked: dict[str, Any]) -> dict[str, Any]:
    # A step may go on to change an array that it has handed over.
    record: dict[str, Any] = {
        name: value if type(value) is float else np.array(value) for name, value in asked.items()
    }
    record["c"], record["log_likelihood"] = chain.c, chain.log_likelihood()
    if chain.coordinates:
        record.update(chain.shape, _coordinates=chain._noise._ordered(chain.coordinates))
    return record

"""One method on the replicates of one simulation case."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import stats

from cpbart.datasets import Simulation, make_case
from peers import bartz_draws
from results import Results, kept

QUARTILES = np.array([0.25, 0.5, 0.75])

# (train, test, seed) -> quartiles and their bands by (level, row); mean and log density by row.
Fit = Callable[[Simulation, Simulation, int], Results]


def plain_bart(train: Simulation, test: Simulation, seed: int) -> Results:
    means, sds = bartz_draws(train.X, train.y, test.X, seed)
    quantiles = means + stats.norm.ppf(QUARTILES)[:, None, None] * sds
    low, high = np.quantile(quantiles, [0.025, 0.975], axis=2)
    return {
        "quantiles": quantiles.mean(axis=2),
        "low": low,
        "high": high,
        "mean": means.mean(axis=1),
        "log_density": np.log(stats.norm.pdf(test.y[:, None], means, sds).mean(axis=1)),
    }


def score_replicate(fit: Fit, case: int, n_rows: int, replicate: int) -> np.ndarray:
    """Three quantile errors, three band coverages, the RMSE and the log score."""
    rng = np.random.default_rng([case, n_rows, replicate])
    train = make_case(case, n_rows, random_state=rng)
    test = make_case(case, 250, random_state=rng)
    result = fit(train, test, replicate)
    truth = test.truth.ppf(QUARTILES[:, None])
    return np.r_[
        np.sqrt(np.mean((result["quantiles"] - truth) ** 2, axis=1)),
        np.mean((result["low"] <= truth) & (truth <= result["high"]), axis=1),
        np.sqrt(np.mean((result["mean"] - test.truth.mean()) ** 2)),
        -result["log_density"].mean(),
    ]


def score_case(name: str, fit: Fit, case: int, n_rows: int, replicates: range) -> np.ndarray:
    """Scores by (replicate, measure)."""

    def scores(replicate: int) -> Results:
        return {"scores": score_replicate(fit, case, n_rows, replicate)}

    keys = {k: f"case {case}, {n_rows} rows, replicate {k}" for k in replicates}
    found = [kept(f"simulation-{name}", key, partial(scores, k)) for k, key in keys.items()]
    return np.array([own["scores"] for own in found])

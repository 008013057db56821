"""One timed job, in a process of its own so that its peak memory is its own. Prints JSON."""

import json
import os
import sys
from collections.abc import Callable
from pathlib import Path
from time import perf_counter, process_time
from typing import Any

import numpy as np


def friedman(n_rows: int, seed: int = 0) -> tuple[np.ndarray, np.ndarray]:
    """Ten columns, or 90 at the size of the paper's largest data set. Five of them matter."""
    rng = np.random.default_rng(seed)
    X = rng.random((n_rows, 90 if n_rows > 400_000 else 10))
    signal = 10 * np.sin(np.pi * X[:, 0] * X[:, 1]) + 20 * (X[:, 2] - 0.5) ** 2
    return X, signal + 10 * X[:, 3] + 5 * X[:, 4] + rng.standard_normal(n_rows)


def timed(function: Callable[[], Any], clock: Callable[[], float] = process_time) -> float:
    """Processor time unless told otherwise: on one core, other programs then matter less."""
    start = clock()
    function()
    return clock() - start


def cpbart(n_rows: int, n_sweeps: int) -> dict[str, float]:
    import ours

    data, half = friedman(n_rows), n_sweeps // 2
    ours.fit(*friedman(100), n_burn=5, n_draws=5)  # the imports
    return {"seconds": timed(lambda: ours.fit(*data, n_chains=1, n_burn=half, n_draws=half))}


def bartz(n_rows: int, n_sweeps: int) -> dict[str, float]:
    import bartz  # noqa: F401

    from peers import fit_bartz

    data, half = friedman(n_rows), n_sweeps // 2
    cold, warm = (timed(lambda: fit_bartz(*data, half, half)) for _ in range(2))
    return {"cold": cold, "seconds": warm}


def stochtree(n_rows: int, n_sweeps: int) -> dict[str, float]:
    from stochtree import BARTModel

    data, half = friedman(n_rows), n_sweeps // 2
    settings = {"general_params": {"num_threads": 1}, "mean_forest_params": {"num_trees": 75}}
    return {
        "seconds": timed(
            lambda: BARTModel().sample(*data, num_gfr=0, num_burnin=half, num_mcmc=half, **settings)
        )
    }


def largest(n_rows: int, n_sweeps: int) -> dict[str, float]:
    """Four chains on all the cores, then a mean for every row."""
    import ours

    (X, y), half, models = friedman(n_rows), n_sweeps // 2, []
    fit = timed(
        lambda: models.append(ours.fit(X, y, n_burn=half, n_draws=half, n_jobs=-1)), perf_counter
    )
    fit_peak = peak_gigabytes()
    return {
        "fit": fit,
        "fit_peak": fit_peak,
        "predict": timed(lambda: models[0].predict(X), perf_counter),
    }


def peak_gigabytes() -> float:
    """Not getrusage, whose peak starts from the parent process's."""
    status = Path("/proc/self/status").read_text()
    return int(status.split("VmHWM:")[1].split()[0]) * 1024 / 1e9


if __name__ == "__main__":
    job, n_rows, n_sweeps = sys.argv[1:]
    if job != "largest":
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    print(json.dumps({**globals()[job](int(n_rows), int(n_sweeps)), "peak": peak_gigabytes()}))

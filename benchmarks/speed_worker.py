"""One timed job, in a process of its own so that its peak memory is its own. Prints JSON."""

import json
import os
import sys
from collections.abc import Callable
from functools import partial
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


def repeated(function: Callable[[], Any]) -> float:
    """The mean of as many runs as fill two seconds."""
    times = [timed(function)]
    while sum(times) < 2:
        times.append(timed(function))
    return float(np.mean(times))


def cpbart(n_rows: int, n_sweeps: int) -> dict[str, float]:
    import ours

    data = friedman(n_rows)
    half = n_sweeps // 2
    ours.fit(*friedman(100), n_burn=5, n_draws=5)  # the imports
    return {"seconds": repeated(lambda: ours.fit(*data, n_chains=1, n_burn=half, n_draws=half))}


def bartz(n_rows: int, n_sweeps: int) -> dict[str, float]:
    import bartz  # noqa: F401

    from peers import fit_bartz

    fit = partial(fit_bartz, *friedman(n_rows), n_sweeps // 2, n_sweeps // 2)
    return {"cold": timed(fit), "seconds": repeated(fit)}


def stochtree(n_rows: int, n_sweeps: int) -> dict[str, float]:
    import stochtree  # noqa: F401

    from peers import fit_stochtree

    fit = partial(fit_stochtree, *friedman(n_rows), n_sweeps // 2, n_sweeps // 2)
    return {"seconds": repeated(fit)}


def largest(n_rows: int, n_sweeps: int, copula: str = "gaussian") -> dict[str, float]:
    """Every chain, on all the cores."""
    import ours

    X, y = friedman(n_rows)
    half = n_sweeps // 2
    start = perf_counter()
    model = ours.fit(X, y, copula=copula, n_burn=half, n_draws=half, n_jobs=-1)
    fit = {"fit": perf_counter() - start, "fit_peak": peak_gigabytes()}
    X_new, y_new = friedman(n_rows, seed=1)
    return {**fit, "crps": model.predict_dist(X_new[:5000]).crps(y_new[:5000]).mean()}


largest_auto = partial(largest, copula="auto")


def peak_gigabytes() -> float:
    """Not getrusage, whose peak starts from the parent process's."""
    status = Path("/proc/self/status").read_text()
    return int(status.split("VmHWM:")[1].split()[0]) * 1024 / 1e9


if __name__ == "__main__":
    job, n_rows, n_sweeps = sys.argv[1:]
    if not job.startswith("largest"):
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    print(json.dumps({**globals()[job](int(n_rows), int(n_sweeps)), "peak": peak_gigabytes()}))

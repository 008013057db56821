"""One timed job, in a process of its own so that its peak memory is its own. Prints JSON."""

import json
import os
import subprocess
import sys
import tempfile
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
    return X, friedman_mean(X) + rng.standard_normal(n_rows)


def friedman_mean(X: np.ndarray) -> np.ndarray:
    curved = 10 * np.sin(np.pi * X[:, 0] * X[:, 1]) + 20 * (X[:, 2] - 0.5) ** 2
    return curved + 10 * X[:, 3] + 5 * X[:, 4]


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


def cpbart(n_rows: int, n_sweeps: int, **settings: Any) -> dict[str, float]:
    import ours

    half = n_sweeps // 2
    settings = {"n_chains": 1, "n_burn": half, "n_draws": half} | settings
    ours.fit(*friedman(100), **settings | {"n_burn": 5, "n_draws": 5})  # the imports
    return {"seconds": repeated(partial(ours.fit, *friedman(n_rows), **settings))}


# With no burn-in, every sweep sees every row. It keeps as many draws.
full_sweeps = partial(cpbart, n_burn=0, thin=2)
auto = partial(cpbart, copula="auto", n_chains=4)


def run_dbarts(
    X: np.ndarray, y: np.ndarray, n_burn: int, n_draws: int, thin: int, X_new: np.ndarray
) -> dict[str, Any]:
    """Its seconds, its peak memory, and its means by (draw, new row)."""
    with tempfile.TemporaryDirectory() as folder:
        for name, values in {"X": X.T, "y": y, "X_new": X_new.T}.items():
            values.tofile(Path(folder, name))
        sizes = map(str, (X.shape[1], n_burn, n_draws, thin))
        command = ["Rscript", Path(__file__).with_name("dbarts.R"), folder, *sizes]
        seconds, peak = map(float, subprocess.check_output(command).split())
        draws = np.fromfile(Path(folder, "draws")).reshape(len(X_new), n_draws).T
    return {"seconds": seconds, "peak": peak, "draws": draws}


def dbarts(n_rows: int, n_sweeps: int) -> dict[str, float]:
    X, y = friedman(n_rows)
    found = run_dbarts(X, y, n_sweeps // 2, n_sweeps // 2, 1, X[:0])
    return {"seconds": found["seconds"], "peak": found["peak"]}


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
    found = globals()[job](int(n_rows), int(n_sweeps))
    print(json.dumps({"peak": peak_gigabytes()} | found))

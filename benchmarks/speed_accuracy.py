"""Held-out CRPS against seconds, and effective draws per second, on each set's first fold."""

import os
from collections.abc import Callable
from functools import partial
from pathlib import Path
from time import process_time
from typing import Any, NamedTuple

import matplotlib.pyplot as plt
import numpy as np
from matplotlib import ticker

import ours
import peers
import report
from folds import LEVELS, held_out_masks, one_hot, pinball, read_table
from speed_worker import friedman

SETS = ("concrete", "power_plant", "bike")
SWEEPS = (100, 300, 1000, 2000)  # of each chain; half are burn-in


class Run(NamedTuple):
    seconds: float
    quantiles: np.ndarray
    effective_draws: float | None = None  # of a fitted value


def clocked(fit: Callable[[], Any]) -> tuple[float, Any]:
    start = process_time()
    model = fit()
    return process_time() - start, model


def cpbart(X: Any, y: np.ndarray, X_new: Any, half: int, **settings: Any) -> Run:
    seconds, model = clocked(lambda: ours.fit(X, y, n_burn=half, n_draws=half, **settings))
    sizes = [size for name, size in model.diagnostics().ess.items() if name.startswith("fitted")]
    return Run(seconds, model.predict_quantiles(X_new, LEVELS), np.median(sizes))


def normal_run(seconds: float, means: np.ndarray, sds: np.ndarray) -> Run:
    return Run(seconds, peers.normal_mixture(means, sds, means[:, 0], LEVELS)["quantiles"])


def bartz(X: Any, y: np.ndarray, X_new: Any, half: int) -> Run:
    for _ in ("compile", "time"):
        seconds, model = clocked(lambda: peers.fit_bartz(X.to_numpy(), y, half, half))
    return normal_run(seconds, *peers.bartz_law(model, X_new.to_numpy()))


def stochtree(X: Any, y: np.ndarray, X_new: Any, half: int) -> Run:
    seconds, model = clocked(lambda: peers.fit_stochtree(X.to_numpy(), y, half, half, n_greedy=10))
    means = model.predict(X_new.to_numpy(), terms="y_hat")
    return normal_run(seconds, means, np.sqrt(model.global_var_samples))


# The peers run one chain, and stop earlier because their sweeps take longer.
METHODS = {
    "cpbart": (cpbart, SWEEPS),
    "cpbart, informed_moves=0": (partial(cpbart, informed_moves=0), SWEEPS),
    "bartz, warm": (bartz, SWEEPS[:3]),
    "stochtree": (stochtree, SWEEPS[:3]),
}


def compare(file: Path, ax: Any) -> list[list[str]]:
    X, y = read_table(file)
    X = one_hot(X)
    test = next(held_out_masks(file.stem, len(y)))
    rows = []
    for name, (method, lengths) in METHODS.items():
        runs = [method(X[~test], y[~test], X[test], sweeps // 2) for sweeps in lengths]
        seconds = [run.seconds for run in runs]
        crps = [2 * pinball(run.quantiles, y[test]).mean() for run in runs]
        ax.semilogx(seconds, crps, "o-" if name.startswith("cpbart") else "o--", label=name)
        cells = [f"{report.figures(c, 3)} in {s:.1f} s" for c, s in zip(crps, seconds, strict=True)]
        cells += [""] * (len(SWEEPS) - len(cells))
        effective = runs[-1].effective_draws
        rows.append(
            [file.stem, name, *cells, f"{effective / seconds[-1]:.2g}" if effective else ""]
        )
    ax.set(title=file.stem, xlabel="seconds to fit, one core")
    return rows


def main(folder: Path) -> None:
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {max(cores)})
    ours.fit(*friedman(100), n_burn=5, n_draws=5)  # the imports
    figure, axes = plt.subplots(1, 3, figsize=(11, 3.6), layout="constrained")
    rows = [
        row
        for ax, name in zip(axes, SETS, strict=True)
        for row in compare(folder / f"{name}.csv", ax)
    ]
    os.sched_setaffinity(0, cores)
    for ax in axes:
        ax.xaxis.set_major_locator(ticker.LogLocator(subs=(1, 3)))
        ax.xaxis.set_major_formatter("{x:g}")
        ax.xaxis.set_minor_formatter("")
    axes[0].set_ylabel("held-out CRPS")
    figure.legend(handles=axes[0].lines, loc="outside lower center", ncols=4, frameon=False)
    header = [
        "data",
        "method",
        *(f"{sweeps:,} sweeps" for sweeps in SWEEPS),
        "effective draws a second",
    ]
    report.table("CRPS against time", header, rows)
    report.save(figure, "time-to-accuracy")

"""Held-out CRPS against the seconds to fit and predict, on each set's first fold and one core."""

from pathlib import Path
from time import process_time
from typing import Any

import matplotlib.pyplot as plt
from matplotlib import ticker

import ours
import peers
import report
from folds import LEVELS, Method, held_out_masks, one_hot, pinball, read_table

SETS = ("concrete", "smooth/kin8nm", "power_plant")
SWEEPS = (200, 600, 2000)  # of each chain; half are burn-in, and the last is the default


def at_each_length(**settings: Any) -> list[Method]:
    return [ours.cpbart(n_burn=n // 2, n_draws=n // 2, **settings) for n in SWEEPS]


METHODS = {
    'cpbart, copula="auto"': at_each_length(copula="auto"),
    "cpbart, default": at_each_length(),
    **{name: [peers.LEADERBOARD[name]] for name in ("RealMLP", "CatBoost", "quantile-forest")},
}


def seconds_and_crps(method: Method, file: Path, n_rows: int | None = None) -> tuple[float, float]:
    X, y = read_table(file)
    X = one_hot(X)[:n_rows]
    y = y[:n_rows]
    test = next(held_out_masks(file.stem, len(y)))
    start = process_time()
    quantiles = method(X[~test], y[~test], X[test], y[test], LEVELS)["quantiles"]
    return process_time() - start, 2 * pinball(quantiles, y[test]).mean()


def compare(file: Path, ax: Any) -> list[str]:
    cells = [file.stem]
    for (name, methods), marker in zip(METHODS.items(), "oosD^", strict=True):
        seconds, crps = zip(*(seconds_and_crps(method, file) for method in methods), strict=True)
        ax.semilogx(seconds, crps, marker=marker, ls="-" if len(methods) > 1 else "", label=name)
        cells.append(f"{report.figures(crps[-1], 3)} in {seconds[-1]:.1f} s")
    ax.set(title=file.stem, xlabel="seconds to fit and predict, one core")
    ax.xaxis.set_major_locator(ticker.LogLocator(subs=(1, 3)))
    ax.xaxis.set_major_formatter("{x:g}")
    ax.xaxis.set_minor_formatter("")
    return cells


def main(folder: Path) -> None:
    files = [folder / f"{name}.csv" for name in SETS]
    for methods in METHODS.values():
        seconds_and_crps(methods[0], files[0], 100)  # the imports
    figure, axes = plt.subplots(1, 3, figsize=(11, 3.6), layout="constrained")
    rows = map(compare, files, axes)
    report.table("CRPS against time", ["data", *METHODS], rows, "speed-accuracy")
    axes[0].set_ylabel("held-out CRPS (lower is better)")
    figure.legend(handles=axes[0].lines, loc="outside lower center", ncols=5, frameon=False)
    report.save(figure, "time-to-accuracy")

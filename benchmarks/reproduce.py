"""The paper's Tables 1 to 3 and, given the folder of its data, Table 5 and its figures."""

import argparse
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from scipy import stats

import leaderboard
import ours
import peers
import published
import report
import simulation
from cpbart import plot
from cpbart.datasets import Simulation
from folds import LEVELS, PAPER_SETS, cross_validate, read_table
from results import Results, kept

CASES = (1, 2, 3)
REPLICATES = {250: 100, 500: 100, 1000: 100, 5000: 8}  # by the number of rows
MEASURES = [
    "error 0.25",
    "error 0.5",
    "error 0.75",
    "cover 0.25",
    "cover 0.5",
    "cover 0.75",
    "RMSE",
    "log score",
]
SHOWN = ["error 0.5", "cover 0.25", "cover 0.5", "cover 0.75", "log score"]  # to fit the page


def simulated(method: str, **settings: Any) -> simulation.Fit:
    def run(train: Simulation, test: Simulation, seed: int) -> Results:
        model = ours.fit(train.X, train.y, random_state=seed, **settings)
        dist = model.predict_dist(test.X, method)
        levels = simulation.QUARTILES[:, None]
        low, high = dist.quantile_band(levels)
        point = {"quantiles": dist.ppf(levels), "mean": dist.mean()}
        return {**point, "low": low, "high": high, "log_density": dist.logpdf(test.y)}

    return run


FITS = {
    "BART": simulation.plain_bart,
    "paper's settings": simulated("plugin", **ours.PAPER),
    "default": simulated("full"),
}
# The printed prior taken literally splits at depths 0 to 3 with probabilities 1, 0.45, 0.2 and
# 0.09. Chipman's form comes near it with 0.999, 0.35, 0.19 and 0.12.
ROOT_SPLITS = {**ours.PAPER, "tree_prior": "chipman", "alpha": 0.999, "beta": 1.5}
# These look for the causes of the differences, at one size and in the cases that show them.
PROBED_SIZE = 1000
PROBES = {
    "root splits": (CASES, simulated("plugin", **ROOT_SPLITS)),
    "long chains": ([3], simulated("full", n_burn=4000, thin=4)),
    "heteroscedastic": ([3], simulated("full", copula="heteroscedastic")),
}
REAL = {"BART": peers.plain_bart, "paper's settings": ours.cpbart("plugin", **ours.PAPER)}
IN_THE_PAPER = {"BART": "BART", "paper's settings": "CP-BART"}
REAL_MEASURES = {"crps": "CRPS", "log_score": "log score"}


def cell(mean: float, error: float, printed: float | None) -> str:
    """Ours, and the paper's: bold where that, allowing for rounding, is over two errors away."""
    if printed is None:
        return f"{mean:.2f}"
    is_far = abs(mean - printed) - 0.005 > 2 * error
    return f"**{mean:.2f}** ({printed:.2f})" if is_far else f"{mean:.2f} ({printed:.2f})"


def simulation_row(name: str, fit: simulation.Fit, case: int, n_rows: int, count: int) -> list[str]:
    own = simulation.score_case(name, fit, case, n_rows, range(count))
    bart = simulation.score_case("BART", FITS["BART"], case, n_rows, range(count))[:, 1]
    # A ratio of means over shared replicates, with its error by the delta method.
    ratio = own[:, 1].mean() / bart.mean()
    errors = [*stats.sem(own), stats.sem(own[:, 1] - ratio * bart) / bart.mean()]
    printed: Any = [None] * len(errors)
    if name in IN_THE_PAPER:
        twin = published.SIMULATIONS[case, n_rows, IN_THE_PAPER[name]]
        printed = [*twin, twin[1] / published.SIMULATIONS[case, n_rows, "BART"][1]]
    cells = list(map(cell, [*own.mean(axis=0), ratio], errors, printed))
    return [*(cells[MEASURES.index(own)] for own in SHOWN), "" if name == "BART" else cells[-1]]


def simulations(replicates: dict[int, int], is_published: bool) -> None:
    for case in CASES:
        rows = (
            [f"{n_rows:,}", name, *simulation_row(name, fit, case, n_rows, count)]
            for n_rows, count in replicates.items()
            for name, fit in FITS.items()
        )
        kept_as = f"paper-case-{case}" if is_published else None
        report.table(f"Case {case}", ["rows", "method", *SHOWN, "ratio"], rows, kept_as)
    rows = (
        [case, name, *simulation_row(name, fit, case, PROBED_SIZE, replicates[PROBED_SIZE])]
        for name, (cases, fit) in PROBES.items()
        for case in cases
    )
    kept_as = "paper-probes" if is_published else None
    report.table(f"At {PROBED_SIZE} rows", ["case", "method", *SHOWN, "ratio"], rows, kept_as)


def real_result(name: str, file: Path) -> Results:
    if name == "default":
        return leaderboard.result("gaussian", file)
    compute = partial(cross_validate, REAL[name], file, numeric=name == "BART")
    return kept(f"paper-{name}", file.stem, compute)


def real_rows(folder: Path) -> Iterator[list[str]]:
    for measure, printed in published.REAL.items():
        for name in FITS:
            found = [real_result(name, folder / f"{data}.csv") for data in PAPER_SETS]
            twin = printed.get(IN_THE_PAPER.get(name, ""), [None] * len(found))
            means, errors = ([own[key] for own in found] for key in (measure, f"{measure}_se"))
            yield [REAL_MEASURES[measure], name, *map(cell, means, errors, twin)]
        for name in ("RFCDE", "SBART-DS"):
            quoted = ("" if own is None else f"({own:.2f})" for own in printed[name])
            yield [REAL_MEASURES[measure], name, *quoted]


def real_data(folder: Path) -> None:
    report.table("Table 5", ["score", "method", *PAPER_SETS], real_rows(folder), "paper-real")

    figure, axes = plt.subplots(1, 4, figsize=(12, 3), layout="constrained")
    for ax, data in zip(axes, PAPER_SETS, strict=True):
        for name in FITS:
            ax.plot(LEVELS, real_result(name, folder / f"{data}.csv")["pinball"], label=name)
        ax.set(title=data, xlabel="level", ylim=(0, None))
    axes[0].set_ylabel("pinball loss")
    axes[0].legend(frameon=False)
    report.save(figure, "pinball")

    figure, axes = plt.subplots(1, 3, figsize=(12, 3.4), layout="constrained")
    for ax, data in zip(axes, ("rain", "bike", "housing"), strict=True):
        draw_densities(ax, *read_table(folder / f"{data}.csv"))
        ax.set(title=data)
    report.save(figure, "densities")


def draw_densities(ax: Any, X: Any, y: np.ndarray) -> None:
    """The rows at three percentiles of the response, held out: posterior median and 90% band."""
    rows = np.argsort(y, kind="stable")[(len(y) * np.array([0.05, 0.5, 0.95])).astype(int)]
    train = ~np.isin(np.arange(len(y)), rows)
    dist = ours.fit(X[train], y[train], **ours.PAPER).predict_dist(X.iloc[rows])
    plot.densities(dist, y[rows], labels=["5th percentile", "50th", "95th"], ax=ax)
    # The paper's line is the posterior median of the density, where `densities` draws its mean.
    for row, line in zip(dist, ax.lines[::2], strict=True):
        line.set_ydata(row.density_band(line.get_xdata(), level=0)[0])
    # A spike at zero would flatten the other rows, so it is cut off.
    ax.set_ylim(0, min(ax.get_ylim()[1], 5 * ax.lines[-2].get_ydata().max()))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "folder", type=Path, nargs="?", help=f"holds {', '.join(PAPER_SETS)} as CSV files"
    )
    parser.add_argument("--replicates", type=int, help="at most so many of each size")
    options = parser.parse_args()
    replicates = {n: min(count, options.replicates or count) for n, count in REPLICATES.items()}
    simulations(replicates, replicates == REPLICATES)
    if options.folder:
        real_data(options.folder)


if __name__ == "__main__":
    main()

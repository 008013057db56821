"""The paper's Tables 1 to 3 and, given the folder of its data, Table 5 and its figures."""

import argparse
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from scipy import stats

import ours
import peers
import report
import simulation
from cpbart import plot
from cpbart.datasets import Simulation
from folds import LEVELS, PAPER_SETS, Results, cross_validate, kept, read_table

SIZES = (250, 500, 1000, 5000)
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


def simulated(method: str, **settings: Any) -> simulation.Fit:
    def run(train: Simulation, test: Simulation, seed: int) -> Results:
        model = ours.fit(train.X, train.y, random_state=seed, **settings)
        dist, levels = model.predict_dist(test.X, method), simulation.QUARTILES[:, None]
        low, high = dist.quantile_band(levels)
        point = {"quantiles": dist.ppf(levels), "mean": dist.mean()}
        return {**point, "low": low, "high": high, "log_density": dist.logpdf(test.y)}

    return run


FITS = {
    "BART": simulation.plain_bart,
    "paper's settings": simulated("plugin", **ours.PAPER),
    "c fixed": simulated("plugin", **ours.PAPER, c=9 / (7 * 75)),
    "default": simulated("full"),
}
REAL = {
    "BART": peers.plain_bart,
    "paper's settings": ours.cpbart("plugin", **ours.PAPER),
    "cpbart": ours.cpbart(),
}


def simulation_rows(case: int, replicates: list[int]) -> Iterator[list[Any]]:
    for n_rows, count in zip(SIZES, replicates, strict=True):
        scores = {
            name: simulation.score_case(name, fit, case, n_rows, range(count))
            for name, fit in FITS.items()
        }
        for name, own in scores.items():
            cells = [
                f"{mean:.2f} ({1000 * error:.0f})"
                for mean, error in zip(own.mean(axis=0), stats.sem(own), strict=True)
            ]
            # A ratio of means over shared replicates, with its error by the delta method.
            errors, bart = own[:, 1], scores["BART"][:, 1]
            ratio = errors.mean() / bart.mean()
            error = stats.sem(errors - ratio * bart) / bart.mean()
            yield [
                n_rows,
                name,
                *cells,
                "" if name == "BART" else f"{ratio:.2f} ({1000 * error:.0f})",
            ]


def real_data(folder: Path) -> None:
    def result(name: str, data: str) -> Results:
        file = folder / f"{data}.csv"
        return kept(
            f"{name}-{data}", lambda: cross_validate(REAL[name], file, numeric=name == "BART")
        )

    for measure in ("crps", "log_score"):
        rows = (
            [
                name,
                *(
                    f"{r[measure]:.2f} ({r[measure + '_se']:.2f})"
                    for r in [result(name, d) for d in PAPER_SETS]
                ),
            ]
            for name in REAL
        )
        report.table(f"Table 5: {measure} (standard error)", ["method", *PAPER_SETS], rows)

    figure, axes = plt.subplots(1, 4, figsize=(12, 3), layout="constrained")
    for ax, data in zip(axes, PAPER_SETS, strict=True):
        for name in REAL:
            ax.plot(LEVELS, result(name, data)["pinball"], label=name)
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


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "folder", type=Path, nargs="?", help=f"holds {', '.join(PAPER_SETS)} as CSV files"
    )
    parser.add_argument(
        "--replicates", type=int, nargs=4, default=[100, 100, 100, 20], help=f"at {SIZES} rows"
    )
    options = parser.parse_args()
    for case in (1, 2, 3):
        header = ["rows", "method", *MEASURES, "error 0.5 over BART's"]
        report.table(
            f"Case {case} (standard errors in thousandths)",
            header,
            simulation_rows(case, options.replicates),
        )
    if options.folder:
        real_data(options.folder)


if __name__ == "__main__":
    main()

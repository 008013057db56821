"""The paper's Tables 1 to 3 and, given the folder of its data, Table 5 and its figures."""

import argparse
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from scipy import stats

import ours
import peers
import published
import report
import simulation
from cpbart import plot
from cpbart.datasets import Simulation
from folds import LEVELS, PAPER_SETS, cross_validate, read_table
from results import Results, kept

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
        dist = model.predict_dist(test.X, method)
        levels = simulation.QUARTILES[:, None]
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
# The printed prior taken literally splits at depths 0 to 3 with probabilities 1, 0.45, 0.2 and
# 0.09. Chipman's form comes near it with 0.999, 0.35, 0.19 and 0.12.
ROOT_SPLITS = {**ours.PAPER, "tree_prior": "chipman", "alpha": 0.999, "beta": 1.5}
FITS_AT_ONE_SIZE = {1000: {"root splits": simulated("plugin", **ROOT_SPLITS)}}
REAL = {
    "BART": peers.plain_bart,
    "paper's settings": ours.cpbart("plugin", **ours.PAPER),
    "cpbart": ours.cpbart(),
}
IN_THE_PAPER = {"BART": "BART", "paper's settings": "CP-BART"}


def cells(means: Any, errors: Any, printed: Any) -> list[str]:
    """Bold where the paper's figure, allowing for its rounding, is over two errors away."""
    texts = [
        f"{mean:.2f} ±{error:.3f}".replace("±0.", "±.")
        for mean, error in zip(means, errors, strict=True)
    ]
    if printed is None:
        return texts
    far = np.abs(np.subtract(means, printed)) - 0.005 > 2 * np.asarray(errors)
    return [f"**{text}**" if is_far else text for text, is_far in zip(texts, far, strict=True)]


def quoted(figures: Any) -> list[str]:
    return ["" if figure is None else f"{figure:.2f}" for figure in figures]


def simulation_rows(case: int, replicates: list[int]) -> Iterator[list[Any]]:
    for n_rows, count in zip(SIZES, replicates, strict=True):
        printed = {name: published.SIMULATIONS[case, n_rows, name] for name in ("BART", "CP-BART")}
        printed = {name: (*row, row[1] / printed["BART"][1]) for name, row in printed.items()}
        bart = simulation.score_case("BART", FITS["BART"], case, n_rows, range(count))[:, 1]
        for name, fit in (FITS | FITS_AT_ONE_SIZE.get(n_rows, {})).items():
            own = simulation.score_case(name, fit, case, n_rows, range(count))
            # A ratio of means over shared replicates, with its error by the delta method.
            ratio = own[:, 1].mean() / bart.mean()
            errors = [*stats.sem(own), stats.sem(own[:, 1] - ratio * bart) / bart.mean()]
            twin = printed.get(IN_THE_PAPER.get(name, ""))
            if twin:
                yield [n_rows, f"*paper: {IN_THE_PAPER[name]}*", *quoted(twin)]
            yield [n_rows, name, *cells([*own.mean(axis=0), ratio], errors, twin)]


def real_data(folder: Path) -> None:
    def result(name: str, data: str) -> Results:
        file = folder / f"{data}.csv"
        compute = partial(cross_validate, REAL[name], file, numeric=name == "BART")
        return kept(f"paper-{name}", data, compute)

    for measure, printed in published.REAL.items():
        rows = [[f"*paper: {name}*", *quoted(figures)] for name, figures in printed.items()]
        for name in REAL:
            means, errors = (
                [result(name, data)[key] for data in PAPER_SETS]
                for key in (measure, f"{measure}_se")
            )
            rows.append([name, *cells(means, errors, printed.get(IN_THE_PAPER.get(name, "")))])
        report.table(f"Table 5: {measure}", ["method", *PAPER_SETS], rows)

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
    # A spike at zero would flatten the other rows, so it is cut off.
    ax.set_ylim(0, min(ax.get_ylim()[1], 5 * ax.lines[-2].get_ydata().max()))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "folder", type=Path, nargs="?", help=f"holds {', '.join(PAPER_SETS)} as CSV files"
    )
    parser.add_argument(
        "--replicates", type=int, nargs=4, default=[100, 100, 100, 8], help=f"at {SIZES} rows"
    )
    options = parser.parse_args()
    for case in (1, 2, 3):
        header = ["rows", "method", *MEASURES, "ratio"]
        report.table(
            f"Case {case}",
            header,
            simulation_rows(case, options.replicates),
        )
    if options.folder:
        real_data(options.folder)


if __name__ == "__main__":
    main()

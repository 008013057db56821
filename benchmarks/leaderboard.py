"""cpbart beside its peers, on the same folds of a folder of CSV files."""

import argparse
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

import peers
import report
from folds import MAIN_SETS, SMOOTH_SETS, cross_validate, csv_files
from ours import cpbart
from results import Results, kept

OURS = {
    "auto": cpbart(copula="auto"),
    "gaussian": cpbart(),
    "heteroscedastic": cpbart(copula="heteroscedastic"),
}
METHODS = OURS | peers.LEADERBOARD
SMOOTH_METHODS = [*OURS, "quantile-forest", "CatBoost", "RealMLP"]
PUBLISHED = {frozenset(MAIN_SETS): "leaderboard", frozenset(SMOOTH_SETS): "leaderboard-smooth"}
APART = "naval"  # it has almost no noise, so its ratios would decide the mean
DIVERGED = 100  # times the best peer's CRPS


def result(name: str, file: Path) -> Results:
    compute = partial(cross_validate, METHODS[name], file, numeric=name not in OURS)
    return kept(f"leaderboard-{name}", file.stem, compute)


def measured(measure: str, names: list[str], files: list[Path]) -> pd.DataFrame:
    """By (table, method)."""
    found = [[float(result(name, file)[measure]) for name in names] for file in files]
    return pd.DataFrame(found, [file.stem for file in files], names)


def crps_rows(names: list[str], files: list[Path]) -> list[list[str]]:
    crps = measured("crps", names, files)
    best = crps[[name for name in names if name not in OURS] or names].min(axis=1)
    crps = crps.where(crps.lt(DIVERGED * best, axis=0))
    rows = [
        [data, *("diverged" if np.isnan(own) else report.figures(own) for own in row)]
        for data, row in crps.iterrows()
    ]
    ratios = stats.gmean(crps.div(best, axis=0).drop(APART, errors="ignore"))
    seconds = stats.gmean(measured("seconds", names, files))
    return [
        *rows,
        ["over the best peer's", *("" if np.isnan(own) else f"{own:.3f}" for own in ratios)],
        ["seconds a fold", *(f"{own:.1f}" for own in seconds)],
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--only", nargs="+", choices=list(METHODS))
    arguments = parser.parse_args()
    files = csv_files(arguments.folder)
    suite = PUBLISHED.get(frozenset(file.stem for file in files))
    names = arguments.only or (SMOOTH_METHODS if suite == "leaderboard-smooth" else list(METHODS))
    name = None if arguments.only else suite
    report.table("CRPS", ["data", *names], crps_rows(names, files), name)
    coverage = measured("coverage", names, files).round(2)
    report.table("Coverage of 90% intervals", ["data", *names], coverage.itertuples())


if __name__ == "__main__":
    main()

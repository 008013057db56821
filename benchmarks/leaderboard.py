"""cpbart beside its peers, on the same folds of a folder of CSV files."""

import argparse
from functools import partial
from pathlib import Path

import numpy as np

import peers
import report
from folds import cross_validate, csv_files
from ours import cpbart
from results import Results, kept

OURS = {
    "auto": cpbart(copula="auto"),
    "gaussian": cpbart(),
    "heteroscedastic": cpbart(copula="heteroscedastic"),
}
METHODS = OURS | peers.LEADERBOARD


def result(name: str, file: Path) -> Results:
    compute = partial(cross_validate, METHODS[name], file, numeric=name not in OURS)
    return kept(f"leaderboard-{name}", file.stem, compute)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--only", nargs="+", choices=list(METHODS), default=list(METHODS))
    arguments = parser.parse_args()
    files = csv_files(arguments.folder)
    names = arguments.only
    for measure, title, digits in (
        ("crps", "CRPS", 4),
        ("coverage", "Coverage of 90% intervals", 2),
        ("seconds", "Seconds to fit and predict one fold, on one core", 2),
    ):
        rows = (
            [file.stem, *(report.figures(result(name, file)[measure], digits) for name in names)]
            for file in files
        )
        report.table(title, ["data", *names], rows)
    if names == list(METHODS):
        print_ratios(files)


def print_ratios(files: list[Path]) -> None:
    crps = {name: np.array([result(name, file)["crps"] for file in files]) for name in METHODS}
    best = np.nanmin([crps[name] for name in peers.LEADERBOARD], axis=0)
    means = [f"{np.exp(np.log(crps[name] / best).mean()):.3f}" for name in METHODS]
    report.table("Geometric mean of CRPS over the best peer's on each set", list(METHODS), [means])


if __name__ == "__main__":
    main()

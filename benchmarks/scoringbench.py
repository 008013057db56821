"""cpbart on tables of ScoringBench, beside the CRPS that the benchmark publishes for its leaders.

The folder holds a .csv.gz for each table, with the response last.
"""

import argparse
from collections.abc import Iterator
from pathlib import Path
from time import process_time

import numpy as np
import pandas as pd

import ours
import published
import report
from folds import INTERVAL, LEVELS, pinball
from results import Results, kept

N_FOLDS, SEED = 5, 42
MAX_TRAINING, MAX_TEST = 2400, 600
REFERENCE = "TabICL v2"
APART = "tecator"  # its ratios are so large that it would decide the mean


def splits(n_rows: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The benchmark's training and test rows."""
    folds = np.array_split(np.random.RandomState(SEED).permutation(n_rows), N_FOLDS)
    for k, fold in enumerate(folds):
        training, test = np.setdiff1d(np.arange(n_rows), fold), np.sort(fold)
        seed = SEED * 10007 + k
        yield cut(training, MAX_TRAINING, seed), cut(test, MAX_TEST, seed + 1)


def cut(rows: np.ndarray, most: int, seed: int) -> np.ndarray:
    if len(rows) <= most:
        return rows
    return np.random.default_rng(seed).choice(rows, most, replace=False)


def scored(file: Path, settings: dict) -> Results:
    table = pd.read_csv(file)
    X, y = table.iloc[:, :-1], table.iloc[:, -1].to_numpy(float)
    method = ours.cpbart(**settings)
    found = []
    for training, test in splits(len(y)):
        start = process_time()
        rows = (X.iloc[training], y[training], X.iloc[test], y[test])
        quantiles = method(*rows, np.r_[LEVELS, INTERVAL])["quantiles"]
        crps = 2 * pinball(quantiles[:, :-2], y[test]).mean()
        coverage = np.mean((quantiles[:, -2] <= y[test]) & (y[test] <= quantiles[:, -1]))
        found.append([crps, coverage, process_time() - start])
    return dict(zip(("crps", "coverage", "seconds"), np.mean(found, axis=0), strict=True))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument(
        "--set", action="append", type=report.setting, default=[], help="as in random_state=1"
    )
    options = parser.parse_args()
    settings = {"copula": "auto", **dict(options.set)}
    crps = pd.DataFrame(published.SCORINGBENCH, index=published.SCORINGBENCH_MODELS).T
    label = "-".join(["auto", *(f"{name}={value}" for name, value in options.set)])
    results = {}
    for name in crps.index:
        file = options.folder / f"{name}.csv.gz"
        results[name] = kept(f"scoringbench-{label}", name, lambda f=file: scored(f, settings))
    own = pd.DataFrame(results).T.astype(float)

    crps.insert(0, label, own.crps)
    ratios = crps.drop(columns=REFERENCE).div(crps[REFERENCE], axis=0)
    ratios.loc[f"geometric mean without {APART}"] = np.exp(np.log(ratios.drop(APART)).mean())
    rows = ([name, *(f"{value:.3f}" for value in row)] for name, row in ratios.iterrows())
    name = None if options.set else "scoringbench"
    report.table(f"CRPS over that of {REFERENCE}", ["data", *ratios], rows, name)
    rows = ([name, *map(report.figures, row)] for name, row in own.iterrows())
    report.table("cpbart, with the seconds to fit and predict one fold", ["data", *own], rows)


if __name__ == "__main__":
    main()

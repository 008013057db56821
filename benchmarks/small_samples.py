"""CRPS of "auto" over that of the better plain model, when each table is cut to a few rows."""

import argparse
import warnings
from pathlib import Path

import numpy as np

import ours
import report
from folds import LEVELS, csv_files, pinball, read_table

SIZES = (30, 100, 300)
N_TEST = 300
COPULAS = ("auto", "gaussian", "heteroscedastic")


def crps_by_copula(file: Path, n_rows: int, seed: int) -> list[float]:
    X, y = read_table(file)
    order = np.random.default_rng(seed).permutation(len(y))
    train = order[: min(n_rows, len(y) - 60)]
    test = order[len(train) :][:N_TEST]
    models = (ours.fit(X.iloc[train], y[train], copula=copula) for copula in COPULAS)
    quantiles = (model.predict_quantiles(X.iloc[test], LEVELS) for model in models)
    return [2 * pinball(own, y[test]).mean() for own in quantiles]


def ratio(file: Path, n_rows: int, n_samples: int) -> str:
    auto, *plain = np.mean([crps_by_copula(file, n_rows, k) for k in range(n_samples)], axis=0)
    return f"{auto / min(plain):.3f}"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, metavar="DATA")
    parser.add_argument("--samples", type=int, default=1, help="of each size, from each table")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    rows = (
        [file.stem, *(ratio(file, n_rows, options.samples) for n_rows in SIZES)]
        for file in csv_files(options.folder)
    )
    report.table(__doc__, ["data", *(f"{n_rows} rows" for n_rows in SIZES)], rows)

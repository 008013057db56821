"""CRPS of "auto" over that of the better plain model, when each table is cut to a few rows."""

import argparse
import warnings
from functools import partial
from pathlib import Path

import numpy as np
from scipy import stats

import ours
import report
from folds import LEVELS, csv_files, pinball, read_table
from results import Results, kept

SIZES = (30, 100, 300)
N_TEST = 300
COPULAS = ("auto", "gaussian", "heteroscedastic")


def crps_by_copula(file: Path, n_rows: int) -> Results:
    X, y = read_table(file)
    order = np.random.default_rng(0).permutation(len(y))
    train = order[: min(n_rows, len(y) - 60)]
    test = order[len(train) :][:N_TEST]
    models = {own: ours.fit(X.iloc[train], y[train], copula=own) for own in COPULAS}
    return {
        copula: 2 * pinball(model.predict_quantiles(X.iloc[test], LEVELS), y[test]).mean()
        for copula, model in models.items()
    }


def ratio(file: Path, n_rows: int) -> float:
    crps = kept("small-samples", f"{file.stem}, {n_rows}", partial(crps_by_copula, file, n_rows))
    return crps["auto"] / min(crps["gaussian"], crps["heteroscedastic"])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, metavar="DATA")
    files = csv_files(parser.parse_args().folder)
    warnings.simplefilter("ignore")
    ratios = np.array([[ratio(file, n_rows) for n_rows in SIZES] for file in files])
    rows = [
        ["geometric mean", *(f"{own:.2f}" for own in stats.gmean(ratios))],
        ["worst table", *(f"{own:.2f}" for own in ratios.max(axis=0))],
        ["tables above 1.02", *(ratios > 1.02).sum(axis=0)],
    ]
    report.table(__doc__, ["training rows", *SIZES], rows, "small-samples")

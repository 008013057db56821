"""The time of predictions on one core, beside quantile-forest's."""

import pickle
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

import ours
import peers
import report
from folds import held_out_masks, read_table
from speed_features import ratio

SETS = ("concrete", "power_plant")
COPULAS = ("gaussian", "heteroscedastic", "student_t", "skew_normal", "auto")
THREE = [0.05, 0.5, 0.95]


def compare(file: Path) -> Iterator[list[str]]:
    X, y = read_table(file)
    X = X.to_numpy()
    train = ~next(held_out_masks(file.stem, len(y)))
    forest = peers.fit_quantile_forest(X[train], y[train])
    for copula in COPULAS:
        model = ours.fit(X[train], y[train], copula=copula)
        model.predict(X[:2])  # the tables that a first prediction builds
        of_forest = partial(forest.predict, quantiles=THREE)
        quantiles = partial(model.predict, quantiles=THREE)
        incomplete = np.c_[np.nan, X[:1, 1:]]
        pairs = [
            (partial(model.predict, X[:1000]), partial(of_forest, X[:1000])),
            (partial(quantiles, X[:1000]), partial(of_forest, X[:1000])),
            (partial(quantiles, X[:1]), partial(of_forest, X[:1])),
            (partial(quantiles, incomplete), partial(quantiles, X[:1])),
        ]
        yield [file.stem, copula, *(f"{ratio(*pair, 5):.2f}" for pair in pairs)]


def pickle_sizes(folder: Path) -> Iterator[list[str]]:
    for name in SETS:
        X, y = read_table(folder / f"{name}.csv")
        for n_rows in (400, 1000):
            models = (ours.fit(X[:n_rows], y[:n_rows], copula=own) for own in ("gaussian", "auto"))
            yield [name, f"{n_rows:,}", *(f"{len(pickle.dumps(own)) / 1e6:.1f}" for own in models)]


def main(folder: Path) -> None:
    header = [
        "data",
        "copula",
        "means for 1,000 rows, over quantile-forest's three quantiles",
        "three quantiles, likewise",
        "for one row",
        "one row with a first missing value, over a complete one",
    ]
    rows = (row for name in SETS for row in compare(folder / f"{name}.csv"))
    report.table("Predictions", header, rows, "speed-predictions")
    header = ["data", "rows", "gaussian", "auto"]
    report.table("Pickles in MB", header, pickle_sizes(folder), "pickles")

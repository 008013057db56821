"""The time of predictions on one core, beside quantile-forest's."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

import ours
import peers
import report
from folds import held_out_masks, read_table
from speed_features import ratio
from speed_worker import timed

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
        means = np.median([timed(partial(model.predict, X[:1000])) for _ in range(3)])
        ratios = [
            ratio(*(partial(own.predict, rows, quantiles=THREE) for own in (model, forest)), 5)
            for rows in (X[:1000], X[:1])
        ]
        yield [file.stem, copula, *(f"{value:.2f}" for value in (means, *ratios))]


def main(folder: Path) -> None:
    header = [
        "data",
        "copula",
        "means for 1,000 rows, s",
        "three quantiles for 1,000 rows, over quantile-forest",
        "for one row",
    ]
    rows = (row for name in SETS for row in compare(folder / f"{name}.csv"))
    report.table("Predictions", header, rows)

"""Cross-validation of any method on a folder of CSV files, the response last."""

from collections.abc import Callable, Iterator
from pathlib import Path
from time import process_time

import numpy as np
import pandas as pd

from results import Results

LEVELS = (np.arange(100) + 0.5) / 100
INTERVAL = np.array([0.05, 0.95])
PAPER_SETS = ("housing", "rain", "concrete", "bike")
MAIN_SETS = (*PAPER_SETS, "abalone", "california", "car_claims", "energy", "forest_fires")
MAIN_SETS += ("insurance", "power_plant", "protein", "wine_red", "yacht")
SMOOTH_SETS = ("kin8nm", "naval", "puma32h", "elevators", "pol", "cpu_act", "bank32nh")

# (X_train, y_train, X_test, y_test, levels) -> "quantiles" by row, perhaps "log_density".
Method = Callable[[pd.DataFrame, np.ndarray, pd.DataFrame, np.ndarray, np.ndarray], Results]


def csv_files(path: Path) -> list[Path]:
    files = [path] if path.is_file() else sorted(path.glob("*.csv"))
    if not files:
        raise SystemExit(f"There is no CSV file at {path}.")
    return files


def read_table(path: Path) -> tuple[pd.DataFrame, np.ndarray]:
    table = pd.read_csv(path)
    if len(table) > 10_000 and path.stem != "bike":
        table = table.sample(10_000, random_state=0)
    return table.iloc[:, :-1], table.iloc[:, -1].to_numpy(float)


def one_hot(X: pd.DataFrame) -> pd.DataFrame:
    """The table for a method that takes neither text nor missing values."""
    numbers = pd.get_dummies(X, dtype=float)
    return numbers.fillna(numbers.median()).astype(float)


def fold_numbers(n_rows: int, n_folds: int) -> np.ndarray:
    fold = np.empty(n_rows, int)
    fold[np.random.default_rng(0).permutation(n_rows)] = np.arange(n_rows) % n_folds
    return fold


def held_out_masks(name: str, n_rows: int) -> Iterator[np.ndarray]:
    n_folds = 10 if name in PAPER_SETS else 5
    fold = fold_numbers(n_rows, n_folds)
    for k in range(1 if name in SMOOTH_SETS else 2 if n_rows >= 5000 else n_folds):
        yield fold == k


def pinball(quantiles: np.ndarray, y: np.ndarray) -> np.ndarray:
    """The loss by (row, level), for quantiles at LEVELS."""
    error = quantiles - y[:, None]
    return ((error > 0) - LEVELS) * error


def cross_validate(method: Method, path: Path, *, numeric: bool = False) -> Results:
    """Pinball loss by level, CRPS, 90% coverage, log score and processor seconds per fold."""
    X, y = read_table(path)
    X = one_hot(X) if numeric else X
    masks = list(held_out_masks(path.stem, len(y)))
    start = process_time()
    folds = [method(X[~m], y[~m], X[m], y[m], np.r_[LEVELS, INTERVAL]) for m in masks]
    seconds = (process_time() - start) / len(masks)
    truth = np.concatenate([y[m] for m in masks])
    quantiles = np.concatenate([fold["quantiles"] for fold in folds])
    losses = pinball(quantiles[:, :-2], truth)
    log_density = np.concatenate([fold.get("log_density", [np.nan]) for fold in folds])
    return {
        "pinball": losses.mean(axis=0),
        "crps": 2 * losses.mean(),
        "crps_se": 2 * losses.mean(axis=1).std() / np.sqrt(len(truth)),
        "coverage": np.mean((quantiles[:, -2] <= truth) & (truth <= quantiles[:, -1])),
        "log_score": -log_density.mean(),
        "log_score_se": log_density.std() / np.sqrt(len(truth)),
        "worst_log_density": log_density.min() + np.log(truth.std()),  # in units of the spread
        "seconds": np.float64(seconds),
    }

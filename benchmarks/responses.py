"""Censored responses, several responses, classes and groups, each beside its peers.

DATA holds the folders survival, multi, classes and groups. Each table has five folds.
"""

import argparse
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats
from sklearn.metrics import log_loss
from sksurv.metrics import integrated_brier_score

import ours
import report
import response_peers
from cpbart import CPBARTClassifier, JointCPBART
from cpbart.terms import Groups, Linear
from folds import INTERVAL, LEVELS, csv_files, fold_numbers, one_hot, pinball
from results import Results, kept

N_SAMPLES = 1000
N_RESPONSES = {"weather": 3}  # the others have 4
ORDERED = {"hpc": ["VF", "F", "M", "L"]}
GROUPS = {"sleepstudy": "Subject", "exam": "school"}


def masks(n_rows: int) -> list[np.ndarray]:
    return [fold_numbers(n_rows, 5) == k for k in range(5)]


def our_curves(X, y, X_new, times):
    return ours.fit(X, y).predict_dist(X_new).sf(times[:, None])


def our_samples(X, Y, X_new, n_samples):
    return ours.fit(X, Y, JointCPBART).predict_dist(X_new).rvs(n_samples, 0)


def our_probabilities(X, y, X_new):
    return ours.fit(X, y, CPBARTClassifier).predict_proba(X_new)


def our_quantiles(X, y, held, group, levels):
    model = ours.fit(X[~held], y[~held], terms=[Groups(group), Linear()])
    return model.predict_quantiles(X[held], levels)


def survival(file: Path, method: Callable) -> Results:
    """The integrated Brier score, from the 10th to the 80th percentile of the times."""
    table = pd.read_csv(file)
    X = table.iloc[:, :-2] if method is our_curves else one_hot(table.iloc[:, :-2])
    y = np.rec.fromarrays([table.event.astype(bool), table.time * 1.0], names="event,time")
    times = np.linspace(*np.percentile(table.time, [10, 80]), 50)
    # scikit-survival refuses a time past the training rows', though the score does not read it.
    end = np.percentile(table.time, 90)
    cut = np.rec.fromarrays([y.event & (y.time < end), np.minimum(y.time, end)], dtype=y.dtype)
    scores = [
        integrated_brier_score(y[~m], cut[m], method(X[~m], y[~m], X[m], times).T, times)
        for m in masks(len(y))
    ]
    return {"Brier score": np.mean(scores)}


def energy(samples: np.ndarray, Y: np.ndarray) -> np.ndarray:
    """By row, from samples by (sample, row, response)."""
    spread = np.linalg.norm(samples - np.roll(samples, 1, axis=0), axis=2)
    return (np.linalg.norm(samples - Y, axis=2) - spread / 2).mean(axis=0)


def multi(file: Path, method: Callable) -> Results:
    """The energy score, and the CRPS of the first response less the second."""
    table = pd.read_csv(file)
    k = N_RESPONSES.get(file.stem, 4)
    X = table.iloc[:, :-k] if method is our_samples else one_hot(table.iloc[:, :-k])
    Y = table.iloc[:, -k:].to_numpy(float)
    rows = np.empty((2, len(Y)))
    for m in masks(len(Y)):
        unit = Y[~m].std(axis=0)
        samples = method(X[~m], Y[~m], X[m], N_SAMPLES) / unit
        rows[0, m] = energy(samples, Y[m] / unit)
        rows[1, m] = energy(np.diff(samples[..., :2]), np.diff((Y[m] / unit)[:, :2]))
    return {"energy": rows[0].mean(), "difference": rows[1].mean()}


def classes(file: Path, method: Callable) -> Results:
    table = pd.read_csv(file)
    X, y = table.iloc[:, :-1], table.iloc[:, -1]
    if method is not our_probabilities:
        X = one_hot(X)
    elif file.stem in ORDERED:
        y = y.astype(pd.CategoricalDtype(ORDERED[file.stem], ordered=True))
    probabilities = np.empty((len(y), y.nunique()))
    for m in masks(len(y)):
        probabilities[m] = method(X[~m], y[~m], X[m])
    return {"log loss": log_loss(y.astype(str), probabilities)}


def groups(file: Path, method: Callable) -> Results:
    """CRPS and 90% coverage, with folds over the rows and over the groups."""
    table = pd.read_csv(file)
    X, y = table.iloc[:, :-1], table.iloc[:, -1].to_numpy()
    group = GROUPS[file.stem]
    labels, group_of_row = np.unique(X[group], return_inverse=True)
    by_group = [m[group_of_row] for m in masks(len(labels))]
    found = {}
    for kind, held_out in (("seen", masks(len(y))), ("new", by_group)):
        quantiles = np.empty((len(y), len(LEVELS) + 2))
        for m in held_out:
            quantiles[m] = method(X, y, m, group, np.r_[LEVELS, INTERVAL])
        found[kind] = 2 * pinball(quantiles[:, :-2], y).mean()
        found[f"{kind}, coverage"] = np.mean((quantiles[:, -2] <= y) & (y <= quantiles[:, -1]))
    return found


# By folder: the scoring, the methods, and the measures that are shown.
PARTS = {
    "survival": (survival, {"cpbart": our_curves, **response_peers.SURVIVAL}, ["Brier score"]),
    "multi": (multi, {"cpbart": our_samples, **response_peers.JOINT}, ["energy", "difference"]),
    "classes": (classes, {"cpbart": our_probabilities, **response_peers.CLASSES}, ["log loss"]),
    "groups": (groups, {"cpbart": our_quantiles, **response_peers.GROUPED}, ["seen", "new"]),
}


def show(folder: Path, part: str) -> None:
    score, methods, measures = PARTS[part]
    files = csv_files(folder / part)

    def result(name: str, file: Path) -> list[np.ndarray]:
        found = kept(f"responses-{name}", file.stem, partial(score, file, methods[name]))
        return [found[measure] for measure in measures]

    # By (table, method, measure).
    losses = np.array([[result(name, file) for name in methods] for file in files])
    ratios = stats.gmean(losses / losses[:, 1:].min(axis=1, keepdims=True))
    rows = [
        [file.stem, *("; ".join(map(report.figures, cell)) for cell in own)]
        for file, own in zip(files, losses, strict=True)
    ]
    rows.append(["over the best peer's", *("; ".join(map("{:.3f}".format, own)) for own in ratios)])
    report.table("; ".join(measures), ["data", *methods], rows, f"responses-{part}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, metavar="DATA")
    parser.add_argument("--only", nargs="+", choices=list(PARTS), default=list(PARTS))
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    for part in options.only:
        show(options.folder, part)

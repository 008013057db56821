"""Censored responses, several responses, classes and groups, each beside its peers.

DATA holds the folders survival, multi, classes and groups. Each table has five folds.
"""

import argparse
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.metrics import log_loss

import report
import response_peers
from cpbart import CPBART, CPBARTClassifier, JointCPBART
from cpbart.terms import Groups, Linear
from folds import INTERVAL, LEVELS, csv_files, fold_numbers, one_hot, pinball

N_SAMPLES = 1000
N_RESPONSES = {"weather": 3}  # the others have 4
ORDERED = {"hpc": ["VF", "F", "M", "L"]}
GROUPS = {"sleepstudy": "Subject", "exam": "school"}
OURS = {"random_state": 0, "n_jobs": 1, "progress": False}

Scores = dict[str, float]


def masks(n_rows: int) -> list[np.ndarray]:
    return [fold_numbers(n_rows, 5) == k for k in range(5)]


def with_peers(ours: Callable, peers: dict[str, Callable], X: pd.DataFrame) -> Iterator[tuple]:
    yield "cpbart", ours, X
    for name, method in peers.items() if OPTIONS.peers else []:
        yield name, method, one_hot(X)


def survival(file: Path) -> Scores:
    """The integrated Brier score, from the 10th to the 80th percentile of the times."""
    from cpbart._response.response import read_censored
    from cpbart.scoring._rules import brier_losses

    table = pd.read_csv(file)
    y = np.rec.fromarrays([table.event.astype(bool), table.time * 1.0], names="event,time")
    times = np.linspace(*np.percentile(table.time, [10, 80]), 50)

    def ours(X, y, X_new, times):
        return CPBART(**OURS, **OPTIONS.set).fit(X, y).predict_dist(X_new).sf(times[:, None])

    scores = {}
    for name, method, X in with_peers(ours, response_peers.SURVIVAL, table.iloc[:, :-2]):
        losses = [
            brier_losses(
                read_censored(y[m]), read_censored(y[~m]), method(X[~m], y[~m], X[m], times), times
            ).mean(axis=1)
            for m in masks(len(y))
        ]
        scores[name] = np.trapezoid(np.mean(losses, axis=0), times) / np.ptp(times)
    return scores


def energy(samples: np.ndarray, Y: np.ndarray) -> np.ndarray:
    """By row, from samples by (sample, row, response)."""
    spread = np.linalg.norm(samples - np.roll(samples, 1, axis=0), axis=2)
    return (np.linalg.norm(samples - Y, axis=2) - spread / 2).mean(axis=0)


def multi(file: Path) -> tuple[Scores, Scores]:
    """The energy score, and the CRPS of the first response less the second."""
    table = pd.read_csv(file)
    k = N_RESPONSES.get(file.stem, 4)
    Y = table.iloc[:, -k:].to_numpy(float)

    def ours(X, Y, X_new, n_samples):
        return JointCPBART(**OURS, **OPTIONS.set).fit(X, Y).predict_dist(X_new).rvs(n_samples, 0)

    whole = {}
    difference = {}
    for name, method, X in with_peers(ours, response_peers.JOINT, table.iloc[:, :-k]):
        rows = np.empty((2, len(Y)))
        for m in masks(len(Y)):
            unit = Y[~m].std(axis=0)
            samples = method(X[~m], Y[~m], X[m], N_SAMPLES) / unit
            rows[0, m] = energy(samples, Y[m] / unit)
            rows[1, m] = energy(np.diff(samples[..., :2]), np.diff((Y[m] / unit)[:, :2]))
        whole[name], difference[name] = rows.mean(axis=1)
    return whole, difference


def classes(file: Path) -> Scores:
    """The log loss."""
    table = pd.read_csv(file)
    y = table.iloc[:, -1]
    if file.stem in ORDERED and not OPTIONS.unordered:
        y = y.astype(pd.CategoricalDtype(ORDERED[file.stem], ordered=True))

    def ours(X, y, X_new):
        return CPBARTClassifier(**OURS, **OPTIONS.set).fit(X, y).predict_proba(X_new)

    scores = {}
    for name, method, X in with_peers(ours, response_peers.CLASSES, table.iloc[:, :-1]):
        probabilities = np.empty((len(y), y.nunique()))
        for m in masks(len(y)):
            probabilities[m] = method(X[~m], y[~m] if method is ours else y[~m].astype(str), X[m])
        scores[name] = log_loss(y.astype(str), probabilities)
    return scores


def groups(file: Path) -> Iterator[list[str]]:
    """CRPS and 90% coverage, with folds over the rows and over the groups."""
    table = pd.read_csv(file)
    X = table.iloc[:, :-1]
    y = table.iloc[:, -1].to_numpy()
    group = GROUPS[file.stem]
    labels, group_of_row = np.unique(X[group], return_inverse=True)
    by_group = [m[group_of_row] for m in masks(len(labels))]
    for kind, held_out in (("seen", masks(len(y))), ("new", by_group)):
        quantiles = np.empty((len(y), len(LEVELS) + 2))
        for m in held_out:
            model = CPBART(terms=[Groups(group), Linear()], **OURS).fit(X[~m], y[~m])
            quantiles[m] = model.predict_quantiles(X[m], np.r_[LEVELS, INTERVAL])
        coverage = np.mean((quantiles[:, -2] <= y) & (y <= quantiles[:, -1]))
        crps = 2 * pinball(quantiles[:, :-2], y).mean()
        yield [file.stem, kind, report.figures(crps), f"{coverage:.3f}"]


def show(title: str, scores: dict[str, Scores]) -> None:
    names = list(next(iter(scores.values())))
    rows = [[data, *(report.figures(own[name]) for name in names)] for data, own in scores.items()]
    if len(names) > 1:
        table = np.array([[own[name] for name in names] for own in scores.values()])
        means = np.exp(np.log(table / table[:, 1:].min(axis=1, keepdims=True)).mean(axis=0))
        rows.append(["over the best peer's", *(f"{mean:.3f}" for mean in means)])
    report.table(title, ["data", *names], rows)


def main() -> None:
    warnings.simplefilter("ignore")
    for part in OPTIONS.only:
        files = csv_files(OPTIONS.folder / part)
        if part == "survival":
            show("Integrated Brier score", {file.stem: survival(file) for file in files})
        elif part == "classes":
            show("Log loss", {file.stem: classes(file) for file in files})
        elif part == "multi":
            both = {file.stem: multi(file) for file in files}
            for k, title in enumerate(["Energy score", "CRPS of the first difference"]):
                show(title, {data: scores[k] for data, scores in both.items()})
        else:
            rows = (row for file in files for row in groups(file))
            report.table("Groups", ["data", "groups", "CRPS", "90% coverage"], rows)


if __name__ == "__main__":
    parts = ["survival", "multi", "classes", "groups"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, metavar="DATA")
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    parser.add_argument("--no-peers", dest="peers", action="store_false")
    parser.add_argument("--unordered", action="store_true", help="ignore the order of classes")
    parser.add_argument("--set", action="append", type=report.setting, default=[])
    OPTIONS = parser.parse_args()
    OPTIONS.set = dict(OPTIONS.set)
    main()

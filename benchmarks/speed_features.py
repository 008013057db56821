"""What each feature costs, relative to the plain fit beside it."""

import subprocess
import sys
from collections.abc import Callable, Iterator
from functools import partial
from time import perf_counter, process_time
from typing import Any

import numpy as np

import ours
import report
from cpbart.marginals import Auto
from speed_worker import friedman, timed

SHORT = {"n_chains": 1, "n_burn": 200, "n_draws": 200}
Job = Callable[[], Any]
Ratios = Iterator[tuple[str, float]]


def ratio(above: Job, below: Job, rounds: int = 3, clock: Any = process_time) -> float:
    """The median over back-to-back pairs, since a shared machine's speed drifts.

    It also leaves out the tables that a variant builds in its first fit.
    """
    return float(np.median([timed(above, clock) / timed(below, clock) for _ in range(rounds)]))


def short_fit(X: np.ndarray, y: np.ndarray, **settings: Any) -> Job:
    return partial(ours.fit, X, y, **SHORT, **settings)


def on_one_core() -> Ratios:
    plain = {}
    for n_rows, rounds in ((5000, 7), (50_000, 3)):
        X, y = friedman(n_rows)
        plain[n_rows] = short_fit(X, y)
        for copula in ("heteroscedastic", "student_t", "skew_normal"):
            cost = ratio(short_fit(X, y, copula=copula), plain[n_rows], rounds)
            yield f"{copula} / gaussian, {n_rows:,} rows", cost
        cost = ratio(short_fit(X, y.round()), plain[n_rows], rounds)
        yield f"every row an atom / none, {n_rows:,} rows", cost
    yield "50,000 rows / 5,000 rows", ratio(plain[50_000], plain[5000], 5)
    X, y = friedman(500_000)
    before, large, after = map(timed, (plain[50_000], short_fit(X[:, :10], y), plain[50_000]))
    yield "500,000 rows / 50,000 rows", 2 * large / (before + after)
    yield "the marginal / 400 sweeps, 500,000 rows", timed(lambda: Auto().fit(y)) / large


def on_two_cores() -> Ratios:
    def seconds(function: Any, *arguments: Any, **settings: Any) -> float:
        return timed(lambda: function(*arguments, **settings), perf_counter)

    # The smallest fit that takes a second core has 4,000 rows.
    for n_rows in (4000, 10_000):
        X, y = friedman(n_rows)
        two, one = (partial(ours.fit, X, y, n_jobs=n_jobs) for n_jobs in (2, 1))
        yield f"default fit, two cores / one, {n_rows:,} rows", ratio(two, one, 3, perf_counter)
    fit_seconds = seconds(two)
    model = ours.fit(X, y, n_jobs=2)
    new = friedman(10_000, seed=1)[0]
    yield (
        "99 quantiles / default fit, 10,000 rows each",
        seconds(model.predict_quantiles, new, np.arange(1, 100) / 100) / fit_seconds,
    )
    yield "means / default fit, 10,000 rows each", seconds(model.predict, new) / fit_seconds
    ours_, theirs = (
        seconds(subprocess.check_call, [sys.executable, "-P", "-c", code])
        for code in ("from cpbart import CPBART", "import sklearn.base")
    )
    yield "importing CPBART / importing sklearn.base", ours_ / theirs


def main() -> None:
    ours.fit(*friedman(100), **SHORT)  # the imports
    rows = (
        [what, f"{value:.3g}"] for part in (on_one_core, on_two_cores) for what, value in part()
    )
    report.table("Ratios of time", ["what", "ratio"], rows)

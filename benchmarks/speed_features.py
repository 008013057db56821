"""What each feature costs, relative to the plain fit beside it."""

import subprocess
import sys
from collections.abc import Iterator
from time import perf_counter
from typing import Any

import numpy as np

import ours
import report
from cpbart.marginals import Auto
from speed_worker import friedman, timed

SHORT = {"n_chains": 1, "n_burn": 200, "n_draws": 200}
Ratios = Iterator[tuple[str, float]]


def fit_seconds(X: np.ndarray, y: np.ndarray, **settings: Any) -> float:
    """The better of two runs. A variant's first also builds its tables."""
    return min(timed(lambda: ours.fit(X, y, **SHORT, **settings)) for _ in range(2))


def on_one_core() -> Ratios:
    plain = {}
    for n_rows in (5000, 50_000):
        X, y = friedman(n_rows)
        plain[n_rows] = fit_seconds(X, y)
        for copula in ("heteroscedastic", "student_t", "skew_normal"):
            yield (
                f"{copula} / gaussian, {n_rows:,} rows",
                fit_seconds(X, y, copula=copula) / plain[n_rows],
            )
        yield (
            f"every row an atom / none, {n_rows:,} rows",
            fit_seconds(X, y.round()) / plain[n_rows],
        )
    yield "50,000 rows / 5,000 rows", plain[50_000] / plain[5000]
    X, y = friedman(500_000)
    large = timed(lambda: ours.fit(X[:, :10], y, **SHORT))
    yield "500,000 rows / 50,000 rows", large / plain[50_000]
    yield "the marginal / 400 sweeps, 500,000 rows", timed(lambda: Auto().fit(y)) / large


def on_two_cores() -> Ratios:
    def seconds(function: Any, *arguments: Any, **settings: Any) -> float:
        return timed(lambda: function(*arguments, **settings), perf_counter)

    for n_rows in (200, 1000, 10_000):
        X, y = friedman(n_rows)
        one, two = (seconds(ours.fit, X, y, n_jobs=n_jobs) for n_jobs in (1, 2))
        yield f"default fit, two cores / one, {n_rows:,} rows", two / one
    model, new = ours.fit(X, y, n_jobs=2), friedman(10_000, seed=1)[0]
    yield (
        "99 quantiles / default fit, 10,000 rows each",
        seconds(model.predict_quantiles, new, np.arange(1, 100) / 100) / two,
    )
    yield "means / default fit, 10,000 rows each", seconds(model.predict, new) / two
    ours_, theirs = (
        seconds(subprocess.check_call, [sys.executable, "-P", "-c", code])
        for code in ("from cpbart import CPBART", "import sklearn.base")
    )
    yield "importing CPBART / importing sklearn.base", ours_ / theirs


def main() -> None:
    ours.fit(*friedman(100), **SHORT)  # the imports
    rows = (
        [what, f"{ratio:.3g}"] for part in (on_one_core, on_two_cores) for what, ratio in part()
    )
    report.table("Ratios of time", ["what", "ratio"], rows)

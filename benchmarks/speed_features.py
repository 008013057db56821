"""What each feature costs, relative to the plain fit beside it."""

import subprocess
import sys
from collections.abc import Iterator
from typing import Any

import numpy as np

import ours
import report
from cpbart.marginals import Auto
from speed_worker import friedman, timed

SHORT = {"n_chains": 1, "n_burn": 300, "n_draws": 300}


def fit_seconds(X: np.ndarray, y: np.ndarray, **settings: Any) -> float:
    """The better of two runs. A variant's first also builds its tables."""
    return min(timed(lambda: ours.fit(X, y, **settings)) for _ in range(2))


def ratios() -> Iterator[tuple[str, float]]:
    plain = {}
    for n_rows in (5000, 50_000):
        X, y = friedman(n_rows)
        plain[n_rows] = fit_seconds(X, y, **SHORT)
        for copula in ("heteroscedastic", "student_t", "skew_normal"):
            yield (
                f"{copula} / gaussian, {n_rows:,} rows",
                fit_seconds(X, y, copula=copula, **SHORT) / plain[n_rows],
            )
        yield (
            f"counts (every row an atom) / no atoms, {n_rows:,} rows",
            fit_seconds(X, y.round(), **SHORT) / plain[n_rows],
        )
    yield "50,000 rows / 5,000 rows", plain[50_000] / plain[5000]
    X, y = friedman(500_000)
    X = X[:, :10].copy()
    large = timed(lambda: ours.fit(X, y, **SHORT))
    yield "500,000 rows / 50,000 rows", large / plain[50_000]
    yield (
        "the marginal / a fit of 600 of the default 8,000 sweeps, 500,000 rows",
        timed(lambda: Auto().fit(y)) / large,
    )

    for n_rows in (200, 1000, 3000, 10_000):
        X, y = friedman(n_rows)
        one, two = (fit_seconds(X, y, n_jobs=n_jobs) for n_jobs in (1, 2))
        yield f"default fit, two cores / one, {n_rows:,} rows", two / one
    model, new = ours.fit(X, y, n_jobs=2), friedman(10_000, seed=1)[0]
    levels = np.arange(1, 100) / 100
    yield (
        "99 quantiles / default fit, 10,000 rows each",
        timed(lambda: model.predict_quantiles(new, levels)) / two,
    )
    yield "means / default fit, 10,000 rows each", timed(lambda: model.predict(new)) / two

    imports = [
        min(
            timed(lambda code=code: subprocess.run([sys.executable, "-P", "-c", code], check=True))
            for _ in range(3)
        )
        for code in ("from cpbart import CPBART", "import sklearn.base")
    ]
    yield "importing CPBART / importing sklearn.base", imports[0] / imports[1]


def main() -> None:
    report.table(
        "Ratios of time", ["what", "ratio"], ([what, f"{ratio:.3g}"] for what, ratio in ratios())
    )

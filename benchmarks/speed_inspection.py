"""What it costs to question a model: times over that of its fit, and a contrast's memory."""

import tracemalloc
import warnings
from collections.abc import Iterator
from functools import partial

import numpy as np

import report
from cpbart import CPBART, inspection
from speed_features import ratio

N_TRAINING, N_COLUMNS = 1000, 20


def friedman(n_rows: int) -> tuple[np.ndarray, np.ndarray]:
    """The last column is a treatment."""
    rng = np.random.default_rng(n_rows)
    X = np.c_[rng.random((n_rows, N_COLUMNS - 1)), rng.integers(2, size=n_rows)]
    signal = 10 * np.sin(np.pi * X[:, 0] * X[:, 1]) + 20 * (X[:, 2] - 0.5) ** 2
    return X, signal + 10 * X[:, 3] + 5 * X[:, 4] * X[:, -1] + rng.standard_normal(n_rows)


def costs(copula: str) -> Iterator[str]:
    (X, y), new = friedman(N_TRAINING), friedman(5000)[0]
    model = CPBART(copula=copula, n_jobs=1, random_state=0)
    fit = partial(model.fit, X, y)
    fit()
    contrast = partial(inspection.contrast, model, new, N_COLUMNS - 1, (0, 1))
    jobs = [
        partial(inspection.shapley, model, X, X[:20]),
        contrast,
        lambda: model.predict_dist(new).draws.rvs(0),
    ]
    yield from (f"{ratio(job, fit, 3 if copula == 'gaussian' else 1):.1f}" for job in jobs)
    tracemalloc.start()
    contrast()
    yield f"{tracemalloc.get_traced_memory()[1] / 1e6:.0f} MB"
    tracemalloc.stop()


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    header = ["copula", "shapley, 1,000 rows", "contrast, 5,000 rows", "draws.rvs, 5,000 rows"]
    rows = ([copula, *costs(copula)] for copula in ("gaussian", "auto"))
    report.table("Time in fits", [*header, "the contrast's peak"], rows, "speed-inspection")

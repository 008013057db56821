"""The time that each BART needs for a given error in the mean of Friedman's function."""

from collections.abc import Iterator
from functools import partial

import numpy as np

import ours
import peers
import report
from speed_worker import friedman, friedman_mean, repeated, run_dbarts

SWEEPS = np.array([100, 140, 200, 280, 400, 560, 800, 1120, 1600, 2000])  # half are burn-in
THIN = 10
N_TABLES = {500: 5, 5000: 3, 50_000: 1}  # by rows; the errors are averaged over them
SLACK = 1.05  # the target is this far above the worst method's error after the longest run
X_NEW = friedman(1000, seed=100)[0]


def error(means: np.ndarray) -> float:
    return float(np.sqrt(np.mean((means - friedman_mean(X_NEW)) ** 2)))


def errors_along(draws: np.ndarray) -> list[float]:
    """A peer's burn-in is like its other sweeps, so one chain stands for every shorter run."""
    return [error(draws[n // 2 // THIN : n // THIN].mean(axis=0)) for n in SWEEPS]


def of_dbarts(X: np.ndarray, y: np.ndarray) -> list[float]:
    return errors_along(run_dbarts(X, y, 0, SWEEPS[-1] // THIN, THIN, X_NEW)["draws"])


def of_bartz(X: np.ndarray, y: np.ndarray) -> list[float]:
    model = peers.fit_bartz(X, y, 0, int(SWEEPS[-1]) // THIN, thin=THIN)
    return errors_along(np.asarray(model.predict(X_NEW.T.astype(np.float32), kind="mean_samples")))


def fit(X: np.ndarray, y: np.ndarray, n_sweeps: int) -> object:
    return ours.fit(X, y, n_chains=1, n_burn=int(n_sweeps) // 2, n_draws=int(n_sweeps) // 2)


def compare(seconds_per_sweep: dict[str, dict[int, float]]) -> Iterator[list[str]]:
    for n_rows, n_tables in N_TABLES.items():
        tables = [friedman(n_rows, seed) for seed in range(n_tables)]
        methods = {
            "cpbart": lambda X, y: [error(fit(X, y, n).predict(X_NEW)) for n in SWEEPS],
            "dbarts": of_dbarts,
            "bartz, warm": of_bartz,
        }
        errors = {
            name: np.mean([method(*table) for table in tables], axis=0)
            for name, method in methods.items()
        }
        target = SLACK * max(own[-1] for own in errors.values())
        needed = {name: SWEEPS[np.argmax(own <= target)] for name, own in errors.items()}
        times = {name: needed[name] * seconds_per_sweep[name][n_rows] for name in methods}
        times["cpbart"] = repeated(partial(fit, *tables[0], needed["cpbart"]))
        cells = [
            f"{times[name]:.3g} s for {needed[name]:,}; {errors[name][-1]:.2f}" for name in times
        ]
        ratio = min(times["dbarts"], times["bartz, warm"]) / times["cpbart"]
        yield [f"{n_rows:,}", f"{target:.2f}", *cells, f"{ratio:.1f}"]


def main(seconds_per_sweep: dict[str, dict[int, float]]) -> None:
    """The peers' times go by their sweeps, and cpbart's is that of a whole fit."""
    header = ["rows", "error", "cpbart", "dbarts", "bartz, warm", "the faster peer's over cpbart's"]
    title = "Seconds and sweeps to reach an error; and the error after the longest run"
    report.table(title, header, compare(seconds_per_sweep), "speed-to-error")

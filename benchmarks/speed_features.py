"""What each feature costs, relative to the plain fit beside it."""

from collections.abc import Callable, Iterator
from functools import partial
from time import perf_counter, process_time
from typing import Any

import numpy as np

import ours
import report
from cpbart import CPBART, CPBARTClassifier, JointCPBART, censored
from cpbart.terms import Groups
from speed_worker import friedman, timed

SHORT = {"n_chains": 1}  # one of the default's four
Job = Callable[[], Any]
Ratios = Iterator[tuple[str, float]]


def ratio(above: Job, below: Job, rounds: int = 3, clock: Any = process_time) -> float:
    """The median over back-to-back pairs, since a shared machine's speed drifts.

    It also leaves out the tables that a variant builds in its first fit.
    """
    return float(np.median([timed(above, clock) / timed(below, clock) for _ in range(rounds)]))


def short_fit(X: np.ndarray, y: np.ndarray, **settings: Any) -> Job:
    return partial(ours.fit, X, y, **{**SHORT, **settings})


def of_copulas() -> Ratios:
    for n_rows, rounds in ((5000, 5), (50_000, 3)):
        X, y = friedman(n_rows)
        for copula in ("heteroscedastic", "student_t", "skew_normal"):
            cost = ratio(short_fit(X, y, copula=copula), short_fit(X, y), rounds)
            yield f"{copula} / gaussian, {n_rows:,} rows", cost


def of_responses() -> Ratios:
    X, y = friedman(5000)
    rng = np.random.default_rng(0)
    limits = rng.permutation(y)
    responses = {
        "every row an atom": (CPBART, y.round()),
        "half the rows censored": (
            CPBART,
            censored(np.minimum(y, limits), np.where(y > limits, np.inf, y)),
        ),
        "two classes": (CPBARTClassifier, y > np.median(y)),
        "three responses": (JointCPBART, y[:, None] + rng.standard_normal((5000, 3))),
    }
    for what, (estimator, response) in responses.items():
        cost = ratio(short_fit(X, response, estimator=estimator), short_fit(X, y), 5)
        yield f"{what} / one exact response, 5,000 rows", cost
        if what != "every row an atom":  # the others have a linear term by default
            cost = ratio(short_fit(X, response, estimator=estimator, terms=[]), short_fit(X, y), 5)
            yield "the same, with terms=[]", cost


def of_size() -> Ratios:
    X, y = friedman(100_000)
    groups = np.arange(len(y)) % 20_000
    y += np.random.default_rng(0).standard_normal(20_000)[groups]
    cost = ratio(short_fit(np.c_[groups, X], y, terms=[Groups(0)]), short_fit(X, y))
    yield "20,000 groups / no term, 100,000 rows", cost
    small, large = (short_fit(X[:n], y[:n], copula="auto") for n in (4000, 16_000))
    yield "auto, 16,000 rows / 4,000 rows", ratio(large, small, 1)


def on_two_cores() -> Ratios:
    for n_rows in (1000, 10_000):
        two, one = (partial(ours.fit, *friedman(n_rows), n_jobs=n_jobs) for n_jobs in (2, 1))
        yield f"default fit, two cores / one, {n_rows:,} rows", ratio(two, one, 5, perf_counter)


def main() -> None:
    ours.fit(*friedman(100), **SHORT)  # the imports
    parts = (of_copulas, of_responses, of_size, on_two_cores)
    rows = ([what, f"{value:.2f}"] for part in parts for what, value in part())
    report.table("Ratios of time", ["what", "ratio"], rows, "speed-features")

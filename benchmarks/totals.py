"""How often a 90% interval holds the total of many new rows."""

import argparse
import warnings
from collections.abc import Callable, Iterator
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

import report
import textbook_questions as textbook
from cpbart import CPBART, JointCPBART
from cpbart.marginals import GLM
from cpbart.terms import Groups

N_TRAINING, N_NEW = 400, 2000
N_SEEN_GROUPS, N_NEW_GROUPS = 20, 10
SHORT = {"n_burn": 300, "n_draws": 200, "n_chains": 2, "n_jobs": 1}
#: From the rows' signal, their noise and a generator, to the responses.
Response = Callable[[Any, Any, np.random.Generator], np.ndarray]
RESPONSES: dict[str, Response] = {
    "normal": lambda signal, noise, _: signal + noise,
    "skewed": lambda signal, noise, _: np.exp((signal + noise) / 2),
    "counts": lambda signal, _, rng: rng.poisson(np.exp(signal / 2)),
    "two": lambda signal, noise, rng: np.c_[
        signal + 0.8 * noise + 0.6 * rng.standard_normal(len(noise)), noise - signal
    ],
}
REAL = "real tables"
GROUPED = {"terms": [Groups("group")]}
# The response, the new rows' groups, and the settings.
CASES: dict[str, tuple[str, str | None, dict[str, Any]]] = {
    "normal noise": ("normal", None, {}),
    "a skewed response": ("skewed", None, {}),
    "groups that were seen": ("normal", "seen", GROUPED),
    "new groups": ("normal", "new", GROUPED),
    "new groups, skewed": ("skewed", "new", GROUPED),
    "counts, with a GLM": ("counts", None, {"marginal": GLM("negative_binomial")}),
    "one of two responses, given the other": ("two", None, {}),
}


def rows(response: str, groups: str | None, seed: int) -> tuple[pd.DataFrame, np.ndarray]:
    """The training rows, and then the new ones."""
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(rng.uniform(-1, 1, (N_TRAINING + N_NEW, 4)), columns=list("abcd"))
    signal = (np.sin(2 * X.a) + X.b * X.c + 0.5 * (X.d > 0)).to_numpy()
    if groups:
        labels = rng.integers(N_SEEN_GROUPS, size=len(X))
        if groups == "new":
            labels[N_TRAINING:] = N_SEEN_GROUPS + rng.integers(N_NEW_GROUPS, size=N_NEW)
        signal = signal + 0.7 * rng.standard_normal(N_SEEN_GROUPS + N_NEW_GROUPS)[labels]
        X["group"] = [f"group {label}" for label in labels]
    return X, RESPONSES[response](signal, rng.standard_normal(len(X)), rng)


def are_covered(case: str, seed: int, settings: dict[str, Any]) -> list[bool]:
    """By the samples of `draws.rvs`, and by those of `rvs`."""
    response, groups, own = CASES[case]
    X, y = rows(response, groups, seed)
    estimator = JointCPBART if y.ndim == 2 else CPBART
    model = estimator(random_state=seed, **{**SHORT, **own, **settings})
    dist = model.fit(X[:N_TRAINING], y[:N_TRAINING]).predict_dist(X[N_TRAINING:])
    new = y[N_TRAINING:]
    if y.ndim == 2:
        dist, new = dist.given(new * [np.nan, 1]), new[:, 0]
        samples = [dist.draws.rvs(seed)[..., 0], dist.rvs(200, seed)[..., 0]]
    else:
        samples = [dist.draws.rvs(seed), dist.rvs((200, N_NEW), seed)]
    return [holds(own, new) for own in samples]


def holds(samples: np.ndarray, y: np.ndarray) -> bool:
    low, high = np.quantile(samples.sum(axis=1), [0.05, 0.95])
    return low <= y.sum() <= high


def on_real_tables(settings: dict[str, Any]) -> Iterator[list[bool]]:
    """One half of a textbook table predicts the total of the other."""
    rng = np.random.default_rng(0)
    for name in textbook.table_names(rng):
        if (table := textbook.read(name, rng)) is None:
            continue
        if question := textbook.asked(name, table, textbook.measurements(table), rng):
            X, y = question.X, question.y
            model = CPBART(random_state=0, **{**SHORT, **settings}).fit(X[::2], y[::2])
            dist = model.predict_dist(X[1::2])
            yield [
                holds(own, y[1::2]) for own in (dist.draws.rvs(0), dist.rvs((200, len(dist)), 0))
            ]


def coverages(cases: list[str], n_tables: int, settings: dict[str, Any]) -> Iterator[list[str]]:
    for case in cases:
        if case == REAL:
            found = list(islice(on_real_tables(settings), n_tables))
        else:
            found = [are_covered(case, seed, settings) for seed in range(n_tables)]
        yield [case, *(f"{share:.3f}" for share in np.mean(found, axis=0))]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tables", type=int, default=200)
    parser.add_argument("--only", nargs="*", choices=[*CASES, REAL], default=[*CASES, REAL])
    parser.add_argument("--set", type=report.setting, nargs="*", default=[], metavar="NAME=VALUE")
    options = parser.parse_args()
    warnings.simplefilter("ignore")  # short chains
    found = coverages(options.only, options.tables, dict(options.set))
    header = ["case", "`draws.rvs`", "`rvs`, each row on its own"]
    is_default = options == parser.parse_args([])
    report.table("90% coverage of a total", header, found, "totals" if is_default else None)

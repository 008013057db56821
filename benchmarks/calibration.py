"""Held-out coverage and bias on generated tables: kinds of response, sizes and nuisances.

Coverage is taken from the randomised PIT, so that it is exact at atoms too. A table is a miss if
its coverage or its bias is further off than its training rows can explain, and a silent miss
unless cpbart warned of the fit itself. Real tables cannot be made this small or this awkward, which
is why it stands beside textbook.py.
"""

import argparse
import re
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

import report
from cpbart import CPBART, scoring

N_NEW = 600
LEVELS = np.array([0.5, 0.9, 0.99])
# How far coverage may be from each level, before any allowance for chance.
SLACK = np.array([0.08, 0.05, 0.025])

# Each takes a signal of variance about 1, and a generator.
RESPONSES: dict[str, Callable[[np.ndarray, np.random.Generator], np.ndarray]] = {
    "normal": lambda f, rng: f + 0.7 * rng.normal(size=len(f)),
    "bounded": lambda f, rng: rng.beta(6 * special.expit(f), 6 * special.expit(-f)),
    "zero-inflated": lambda f, rng: rng.lognormal(f / 2) * (rng.logistic(f) > 0),
    "heavy-tailed": lambda f, rng: f + 0.5 * rng.standard_t(2.5, len(f)),
    "counts": lambda f, rng: rng.poisson(rng.gamma(0.8, 20 * np.exp(f / 2))).astype(float),
    "rounded": lambda f, rng: np.round(2 * (3 + f + 0.7 * rng.normal(size=len(f)))).clip(2, 10) / 2,
    "two modes": lambda f, rng: 8.0 * (rng.logistic(2 * f) > 0) + rng.normal(size=len(f)),
    "nearly noiseless": lambda f, rng: f + 0.02 * rng.normal(size=len(f)),
}
NUISANCES = (
    "recency",
    "survey",
    "inverse probability",
    "bootstrap",
    "join",
    "new levels",
    "first missing values",
)


@dataclass
class Case:
    X: pd.DataFrame
    y: np.ndarray
    weights: np.ndarray | None
    X_new: pd.DataFrame
    y_new: np.ndarray


def make(response: str, n: int, nuisance: str, rng: np.random.Generator) -> Case:
    size = n + N_NEW
    X = pd.DataFrame(rng.random((size, 4)), columns=list("abcd"))
    signal = 2.6 * (X.a - 0.5) + 0.9 * np.sin(6 * X.b)
    if nuisance == "new levels":
        site = np.r_[rng.integers(40, size=n), 40 + np.arange(N_NEW)]
        X["site"] = [f"site {k}" for k in site]
        signal = 0.7 * signal + 0.7 * rng.normal(size=site.max() + 1)[site]
    y = RESPONSES[response](signal.to_numpy(), rng)
    case = Case(X[:n], y[:n], None, X[n:], y[n:])
    if nuisance == "recency":
        case.weights = 1e3 * np.exp(8 * np.arange(n) / n)
    elif nuisance == "survey":
        case.weights = np.round(rng.lognormal(6, 0.5, n))
    elif nuisance == "inverse probability":
        case.weights = 1e-4 / rng.uniform(0.03, 1, n)
    elif nuisance in ("bootstrap", "join"):
        rows = rng.integers(n, size=n) if nuisance == "bootstrap" else np.repeat(np.arange(n), 3)
        case.X = case.X.iloc[rows]
        case.y = case.y[rows]
    elif nuisance == "first missing values":
        case.X_new = case.X_new.assign(a=np.nan)
    return case


def designs() -> Iterator[tuple[str, int, str]]:
    for k, response in enumerate(RESPONSES):
        for n in (20, 100, 1000):
            yield response, n, "none"
        for step in (0, 2, 4):
            yield response, 600, NUISANCES[(k + step) % len(NUISANCES)]


def judge(case: Case, copula: str, seed: int) -> list[str]:
    with warnings.catch_warnings(record=True) as heard:
        warnings.simplefilter("always")
        model = CPBART(copula=copula, n_chains=2, n_draws=500, random_state=seed, progress=False)
        model.fit(case.X, case.y, case.weights)
        dist = model.predict_dist(case.X_new)
        pit = scoring.pit(case.y_new, dist, random_state=seed)
        errors = dist.mean() - case.y_new
    coverage = (np.abs(pit[:, None] - 0.5) <= LEVELS / 2).mean(axis=0)
    bias = errors.mean() / case.y_new.std()

    weights = case.X.index.value_counts().to_numpy() if case.weights is None else case.weights
    n_effective = 40 if "site" in case.X else weights.sum() ** 2 / np.square(weights).sum()
    margin = 2.5 * np.sqrt(1 / n_effective + 1 / N_NEW)
    allowed = SLACK + margin * np.sqrt(LEVELS * (1 - LEVELS))
    is_miss = (np.abs(coverage - LEVELS) > allowed).any() or abs(bias) > 0.05 + margin
    # A warning about merged rows, unseen levels or the range says nothing of these misses.
    is_excused = any(re.search("fits badly|n_burn", str(warning.message)) for warning in heard)
    verdict = "" if not is_miss else "miss, with a warning" if is_excused else "SILENT MISS"
    return [*(f"{share:.3f}" for share in coverage), f"{bias:+.2f}", verdict]


def summary(tables: pd.DataFrame) -> str:
    coverage = tables["90%"].astype(float)
    return f"{coverage.median():.2f} ({coverage.min():.2f} to {coverage.max():.2f})"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--copulas", nargs="+", default=["gaussian", "auto"])
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    is_default = options == parser.parse_args([])
    header = ["response", "rows", "nuisance", "50%", "90%", "99%", "bias / sd", "verdict"]
    lines = []
    for copula in options.copulas:
        rng = np.random.default_rng(options.seed)
        rows = [[*own, *judge(make(*own, rng), copula, options.seed)] for own in designs()]
        name = f"calibration-{copula}" if is_default else None
        report.table(f"Held-out coverage, copula={copula!r}", header, rows, name)
        found = pd.DataFrame(rows, columns=header)
        by_size = [summary(own) for _, own in found.groupby(found.rows.clip(upper=600))]
        misses = [found.verdict.ne("").sum(), found.verdict.eq("SILENT MISS").sum()]
        lines.append([copula, *by_size, *misses])
    header = ["copula", "20 rows", "100 rows", "600 or 1,000 rows", "misses", "silent misses"]
    report.table("90% coverage", header, lines, "calibration" if is_default else None)


if __name__ == "__main__":
    main()

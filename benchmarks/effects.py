"""The effects of `inspection.contrast` on ACIC 2016, and where its warning of overlap fires."""

import argparse
import warnings
from collections.abc import Iterator
from pathlib import Path
from time import process_time
from typing import Any

import numpy as np
import pandas as pd
from sklearn.ensemble import RandomForestClassifier
from sklearn.model_selection import cross_val_predict

import report
import textbook_questions as textbook
from cpbart import CPBART, CPBARTClassifier, inspection
from cpbart.terms import Forest

N_STUDIES = 10
VERDICTS = ("under 5% of the rows", "5% to 20%", "over 20%", "(the treatment is shuffled)")
THINNED = {"n_draws": 200, "thin": 4}
FOREST = {"terms": [Forest(times="z")]}
# Whether the propensity is a column, and the settings.
MODELS: dict[str, tuple[bool, dict]] = {
    "gaussian": (False, {}),
    "gaussian, with the propensity": (True, {}),
    "gaussian, with the `Forest`": (False, FOREST),
    "gaussian, with both": (True, FOREST),
    'gaussian, with the `Forest` and `link="copula"`': (False, {**FOREST, "link": "copula"}),
    "auto": (False, {"copula": "auto"}),
    "auto, with the propensity": (True, {"copula": "auto"}),
    "auto, with the `Forest`": (False, {**FOREST, "copula": "auto"}),
}


def study(folder: Path, number: int) -> tuple[pd.DataFrame, pd.DataFrame, int]:
    """The covariates and the outcomes, shuffled; and where the held-out tenth starts."""
    outcomes, X = (pd.read_csv(folder / f"{name}.csv.gz") for name in (number, "x"))
    order = np.random.default_rng(42 + number).permutation(len(X))
    return X.iloc[order], outcomes.iloc[order], int(0.9 * len(X))


def scores_of(folder: Path, number: int, has_propensity: bool, settings: dict) -> list[float]:
    X, outcomes, cut = study(folder, number)
    if has_propensity:
        classifier = CPBARTClassifier(random_state=0, **THINNED).fit(X[:cut], outcomes.z[:cut])
        X = X.assign(propensity=classifier.predict_proba(X)[:, 1])
    X = X.assign(z=outcomes.z)
    start = process_time()
    model = CPBART(random_state=0, n_jobs=1, **THINNED, **settings).fit(X[:cut], outcomes.y[:cut])
    seconds = process_time() - start
    result = inspection.contrast(model, X[cut:], "z", (0, 1))
    truth, average = outcomes.effect[cut:].to_numpy(), result.average
    return [
        np.sqrt(np.mean((result.estimate - truth) ** 2)),
        np.mean((result.low <= truth) & (truth <= result.high)),
        abs(average.estimate - truth.mean()),
        average.high - average.low,
        average.low <= truth.mean() <= average.high,
        result.estimate.std() if np.ptp(truth) < 1e-6 * abs(truth.mean()) else np.nan,
        seconds,
    ]


def acic(folder: Path, settings: dict[str, Any]) -> Iterator[list]:
    """The models take turns at each study, so that their times can be compared."""
    scores = [
        [scores_of(folder, k, has_score, own | settings) for has_score, own in MODELS.values()]
        for k in range(N_STUDIES)
    ]
    means = np.nanmean(scores, axis=0)
    for name, (error, rows, bias, width, averages, spread, seconds) in zip(
        MODELS, means, strict=True
    ):
        yield [
            name,
            *(f"{error:.2f}", f"{rows:.0%}", f"{bias:.3f}", f"{width:.3f}"),
            f"{N_STUDIES * averages:.0f} of {N_STUDIES}",
            *(f"{spread:.2f}", f"{seconds / means[0, -1]:.1f}"),
        ]


def overlaps(n_tables: int) -> Iterator[list]:
    """A column of two values is the treatment. A shuffled copy of it has overlap by design."""
    rng = np.random.default_rng(0)
    found: list[tuple[str, bool]] = []
    for name in textbook.table_names(rng):
        table = textbook.read(name, rng)
        question = table is not None and textbook.asked(
            name, table, textbook.measurements(table), rng
        )
        if not question or question.X.shape[1] < 2:
            continue
        X = question.X
        if not (pairs := [c for c in textbook.factors(X) if X[c].nunique() == 2]):
            continue
        column = rng.choice(pairs)
        shuffled = X.assign(**{column: rng.permutation(X[column])})
        found.append((VERDICTS[-1], is_warned(shuffled, question.y, column)))
        found.append((forest_verdict(X, column), is_warned(X, question.y, column)))
        if len(found) == 2 * n_tables:
            break
    for verdict in VERDICTS:
        warned = [is_so for own, is_so in found if own == verdict]
        yield [verdict, len(warned), sum(warned)]


def is_warned(X: pd.DataFrame, y: np.ndarray, column: str) -> bool:
    model = CPBART(n_burn=10, n_draws=5, n_chains=1, random_state=0).fit(X, y)
    with warnings.catch_warnings(record=True, action="always") as caught:
        inspection.contrast(model, X, column, tuple(X[column].unique()))
    return any("lack overlap" in str(own.message) for own in caught)


def forest_verdict(X: pd.DataFrame, column: str) -> str:
    """By held-out propensities, with the thresholds that `contrast` has."""
    is_treated = X[column] == X[column].iloc[0]
    others = textbook.design(X.drop(columns=column), np.ones(len(X), bool))
    if not others.size:
        others = np.zeros((len(X), 1))
    forest = RandomForestClassifier(50, min_samples_leaf=5, max_features=0.5, random_state=0)
    propensities = cross_val_predict(forest, others, is_treated, method="predict_proba")
    shares = np.array([1 - is_treated.mean(), is_treated.mean()])
    lacking = (propensities / shares < 0.1).mean(axis=0).max()
    return VERDICTS[np.digitize(lacking, [0.05, 0.2])]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--acic", type=Path, help="the folder of x.csv.gz and 0.csv.gz to 9.csv.gz")
    parser.add_argument("--tables", type=int, default=0, help="how many, for the overlap")
    parser.add_argument("--set", type=report.setting, nargs="*", default=[], metavar="NAME=VALUE")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    if options.acic:
        header = ["model", "error of the rows", "rows covered"]
        header += ["error of the average", "its interval's width", "averages covered"]
        header += ["spread of a constant effect", "time"]
        rows = acic(options.acic, dict(options.set))
        report.table("ACIC 2016", header, rows, None if options.set else "acic")
    if options.tables:
        header = ["the forest finds no overlap for", "tables", "warned"]
        report.table("Overlap", header, overlaps(options.tables), "overlap")

"""cpbart on R's textbook tables, beside references that other people wrote.

It asks random questions of each kind, and prints the totals and the worst answers. An answer is a
miss if a measure is past its limit. A miss is silent unless a warning was about that measure.
"""

import argparse
import re
import warnings
from collections.abc import Iterator
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

import report
import textbook_answers as answers
from textbook_questions import NO_COVARIATES, SURVIVAL, Question, read, subgroups, table_names

SETTINGS = {"n_burn": 600, "n_draws": 200, "n_chains": 2, "n_jobs": 1, "random_state": 0}
# For each measure: its size in units of its limit, and the warnings that are about it.
LIMITS = {
    "score": (lambda ratio: (ratio - 1) / 0.2, "fits badly|n_burn|merged|range of the response"),
    "coverage_errors": (lambda errors: -errors / 3, "fits badly|unseen in fit|training range"),
    "subgroup": (lambda errors: errors / 2.5, "residuals are .* as large|another shape"),
    "estimate": (lambda errors: errors / 3, "fits badly|has not settled|a guess|weighting"),
    "band": (lambda ratio: np.abs(np.log(ratio)) / np.log(2), "fits badly|weighting"),
}


def survival(name: str, table: pd.DataFrame, rng: Any, settings: dict) -> Any:
    time, status, event = SURVIVAL[name]
    table = table.dropna(subset=[time, status]).reset_index(drop=True)
    X = table.drop(columns=[time, status, *NO_COVARIATES], errors="ignore")
    X = X[rng.permutation(list(X))[: rng.integers(1, 7)]]
    q = Question(name, X, table[time].to_numpy(float), rng)
    is_event = table[status].eq(event).to_numpy()
    return answers.beside_kaplan_meier(q, q.y, is_event, *subgroups(X, rng), settings)


KINDS = {
    "numbers": answers.numbers,
    "counts": answers.counts,
    "weights": answers.weights,
    "survival": survival,
    "censored": answers.censored_by_us,
    "classes": answers.classes,
    "groups": answers.groups,
    "several": answers.several,
}
DESCRIPTIONS = {
    "numbers": ("numbers", "Bayesian ridge regression"),
    "counts": ("frequency tables of counts", "Poisson GLM"),
    "weights": ("sampling weights", "weighted ridge and mean"),
    "survival": ("survival times", "Kaplan-Meier in subgroups, Cox"),
    "censored": ("numbers that the script censors", "the same"),
    "classes": ("classes", "logistic regression"),
    "groups": ("groups", "linear mixed model"),
    "several": ("two responses, some missing", "ridge with normal noise"),
}


def answered(kind: str, seed: int, settings: dict) -> Iterator[dict]:
    key = [seed, list(KINDS).index(kind)]
    names = 4 * list(SURVIVAL) if kind == "survival" else table_names(np.random.default_rng(key))
    for position, name in enumerate(names):
        rng = np.random.default_rng([*key, position])  # so that no answer changes a later question
        if (table := read(name, rng)) is None:
            continue
        with warnings.catch_warnings(record=True) as heard:
            warnings.simplefilter("always")
            try:
                answer = KINDS[kind](name, table, rng, settings)
            except Exception as error:
                yield {"question": f"{name}: {error!r}"[:200], "error": True}
                continue
        if answer is not None:
            yield judged(*answer, " ".join(str(warning.message) for warning in heard))


def judged(question: str, measures: dict[str, float], said: str) -> dict:
    sizes = {name: LIMITS[name][0](value) for name, value in measures.items() if name in LIMITS}
    misses = [name for name, size in sizes.items() if not size <= 1]
    return {
        "question": question,
        **measures,
        "size": max(sizes.values(), default=0),
        "miss": bool(misses),
        "silent": any(not re.search(LIMITS[name][1], said) for name in misses),
        "warned": bool(re.search("fits badly|n_burn|weighting", said)),
    }


def totals(kind: str, table: pd.DataFrame) -> list[str]:
    def shown(value: float) -> str:
        return "" if np.isnan(value) else f"{value:.3f}"

    return [
        *DESCRIPTIONS[kind],
        str(len(table)),
        shown(np.exp(np.log(table.score.clip(0.2, 5)).mean())),
        shown(table.coverage.mean()),
        *(str(table[name].eq(True).sum()) for name in ("warned", "miss", "silent", "error")),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=100, help="questions of each kind")
    parser.add_argument("--seed", type=int, default=3)
    parser.add_argument("--only", nargs="+", choices=list(KINDS), default=list(KINDS))
    parser.add_argument("--set", action="append", type=report.setting, default=[])
    options = parser.parse_args()
    settings = SETTINGS | dict(options.set)

    shown = ["question", "score", "coverage", "subgroup", "estimate", "band", "warned", "silent"]
    lines = []
    for kind in options.only:
        table = pd.DataFrame(islice(answered(kind, options.seed, settings), options.count))
        table = table.reindex(columns=[*shown, "size", "miss", "error"])
        worst = table.sort_values("size", ascending=False, na_position="first")[shown][:10]
        worst = worst.dropna(axis=1, how="all").round(2).fillna("")
        report.table(f"The worst answers: {kind}", worst.columns, worst.to_numpy())
        lines.append(totals(kind, table))
    header = ["kind", "reference", "questions", "score", "90% coverage", "warned", "misses"]
    header += ["silent misses", "errors"]
    name = "textbook" if options == parser.parse_args([]) else None
    report.table(f"Totals, with {settings}", header, lines, name)


if __name__ == "__main__":
    main()

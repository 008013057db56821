"""A new term in a page: a yearly season. Check it, then compare it with the trees alone."""

import numpy as np

from cpbart import CPBART, scoring
from cpbart.terms import Basis, TermData
from cpbart.testing import check_copula


class Season:
    """Sines and cosines of a column, with the first few harmonics of a period."""

    def __init__(self, column: str | int, period: float) -> None:
        self.columns = [column]
        self.period = period

    def learn(self, data: TermData) -> dict[str, np.ndarray]:
        return {"harmonics": np.arange(1.0, 4.0)}

    def effects(self, constants: dict[str, np.ndarray], X: np.ndarray) -> dict[str, Basis]:
        harmonics = constants["harmonics"]
        angles = 2 * np.pi * X / self.period * harmonics
        # The coefficients share one prior, so dividing expects less of the faster waves.
        return {
            "season": Basis(np.hstack([np.sin(angles) / harmonics, np.cos(angles) / harmonics]))
        }


if __name__ == "__main__":
    check_copula("gaussian", terms=[Season("x", period=1.0)], n_sweeps=5000)
    print("The seasonal term passes the joint-distribution test.")

    rng = np.random.default_rng(0)
    X = np.c_[rng.uniform(0, 30, 1000), rng.random(1000)]
    y = np.exp(np.sin(2 * np.pi * X[:, 0]) + X[:, 1] + 0.6 * rng.standard_normal(1000))
    print("Held-out CRPS (lower is better):")
    for name, terms in {"with a season": [Season(0, period=1.0)], "trees alone": None}.items():
        model = CPBART(terms=terms, n_chains=2, random_state=0).fit(X[:500], y[:500])
        print(f"  {name:16}{scoring.crps(y[500:], model.predict_dist(X[500:])):.3f}")

"""A new copula in a page: Laplace noise. Check it, then compare it with the built-in ones."""

import warnings

import numpy as np

from cpbart import CPBART, scoring
from cpbart.copulas import Chain, Noise, draw_c
from cpbart.testing import check_copula


def laplace_logpdf(noise: np.ndarray) -> np.ndarray:
    return -np.abs(noise)


class Laplace:
    """Laplace noise is normal given a precision for each row, so the trees see weights."""

    noise = Noise(laplace_logpdf)

    def steps(self) -> list:
        return [self.draw_trees, draw_c]

    def draw_precisions(self, rng: np.random.Generator, noise: np.ndarray) -> np.ndarray:
        return rng.wald(1 / np.abs(noise).clip(1e-6), 1.0)

    def draw_trees(self, chain: Chain) -> dict[str, float]:
        v = chain.pseudo_response()
        precisions = self.draw_precisions(chain.rng, v - chain.mean_forest.fitted)
        copies = 1.0 if chain.weights is None else chain.weights
        chain.mean_forest.sweep(v, chain.c, copies * precisions)
        return {"mean_precision": precisions.mean()}


if __name__ == "__main__":
    check_copula(Laplace())
    print("The Laplace copula passes the joint-distribution test.")

    rng = np.random.default_rng(0)
    X = rng.uniform(-2, 2, (3000, 3))
    y = 3 * np.sin(X[:, 0]) + 2 * X[:, 1] + rng.laplace(size=3000)
    # Three of these copulas are wrong for this noise on purpose, and fit may say so.
    warnings.filterwarnings("ignore", "The copula fits badly")
    print("Held-out log score (lower is better):")
    for copula in ("gaussian", "heteroscedastic", "student_t", "skew_normal", Laplace()):
        model = CPBART(copula=copula, n_burn=500, n_draws=500, n_chains=1, random_state=0)
        dist = model.fit(X[:1500], y[:1500]).predict_dist(X[1500:])
        name = copula if isinstance(copula, str) else "laplace"
        print(f"  {name:16}{scoring.log_score(y[1500:], dist):.3f}")

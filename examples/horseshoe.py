"""A prior that is not normal: the horseshoe of Carvalho, Polson and Scott (2010)."""

import numpy as np

from cpbart import CPBART, scoring
from cpbart.terms import Linear
from cpbart.testing import check_copula


class SparseSlopes:
    """Each slope β is N(0, s²), and its own s is half-Cauchy. The coefficients are β and then s."""

    def __init__(self, features):
        self.features, self.p = features, features.shape[1]
        self.size, self.variances = 2 * self.p, (features**2).sum(axis=1)

    def log_prior(self, coefficients, scale):
        return -np.log(scale + coefficients[self.p :] ** 2 / scale).sum()

    def sample_prior(self, rng):
        s = np.abs(rng.standard_cauchy(self.p))
        return np.r_[s * rng.standard_normal(self.p), s]

    def draw(self, coefficients, residual, precisions, scale, rng):
        """The Gibbs steps of Makalic and Schmidt (2016), where s² and ν are inverse gamma."""
        beta, s = np.split(coefficients, 2) if coefficients.any() else np.full((2, self.p), scale)
        inverse_nu = rng.standard_exponential(self.p) / (scale**-2 + s**-2)
        s = np.sqrt((inverse_nu + beta**2 / 2) / rng.standard_exponential(self.p))
        target = residual + self.features @ coefficients[: self.p]
        weighted = self.features.T * precisions
        root = np.linalg.cholesky(weighted @ self.features + np.diag(s**-2))
        whitened = np.linalg.solve(root, weighted @ target) + rng.standard_normal(self.p)
        beta = np.linalg.solve(root.T, whitened)
        return np.r_[beta, s], self.features @ beta

    def values(self, coefficients, scales):
        return coefficients[:, : self.p] @ self.features.T


class Horseshoe:
    def __init__(self, columns):
        self.columns = self.hidden_columns = columns

    def learn(self, data):
        return {"mean": data.X.mean(axis=0), "sd": data.X.std(axis=0)}

    def effects(self, constants, X):
        return {"horseshoe": SparseSlopes((X - constants["mean"]) / constants["sd"])}


if __name__ == "__main__":
    check_copula("gaussian", terms=[Horseshoe(["u", "v"])], n_sweeps=4000)
    print("The horseshoe passes the joint-distribution test. Held-out CRPS, if 3 of 40 matter:")
    rng = np.random.default_rng(0)
    X = rng.uniform(-2, 2, (1100, 40))
    y = X[:, :3].sum(axis=1) + rng.standard_normal(1100)
    for term in Horseshoe(range(40)), Linear(range(40)):
        model = CPBART(terms=[term], n_chains=2, random_state=0).fit(X[:100], y[:100])
        print(f"  {type(term).__name__:12}{scoring.crps(y[100:], model.predict_dist(X[100:])):.3f}")

"""Marginals, copulas and terms as a user would write them. The saved pickles name these classes."""

import numpy as np
from scipy import stats

from cpbart.terms import Basis


class Variant:
    def __init__(self, noise, *steps):
        self.noise, self._steps = noise, list(steps)

    def steps(self):
        return self._steps


def draw_trees(chain):
    chain.mean_forest.sweep(chain.pseudo_response(), chain.c, chain.weights)


class Logistic:
    def fit(self, y):
        self.dist = stats.logistic(y.mean(), y.std() / 2)
        return self

    def cdf(self, y):
        return self.dist.cdf(y)

    def ppf(self, q):
        return self.dist.ppf(q)

    def logpdf(self, y):
        return self.dist.logpdf(y)


class Exponential:
    """It holds no SciPy object, whose pickle would be tied to one version of SciPy."""

    def fit(self, y):
        self.scale = float(y.mean())
        return self

    def cdf(self, y):
        return stats.expon.cdf(y, scale=self.scale)

    def ppf(self, q):
        return stats.expon.ppf(q, scale=self.scale)

    def logpdf(self, y):
        return stats.expon.logpdf(y, scale=self.scale)


class Wave:
    def __init__(self, column, frequency=3.0):
        self.columns = [column]
        self.frequency = frequency

    def learn(self, data):
        return {"centre": data.X.mean()}

    def effects(self, constants, X):
        angle = self.frequency * (X - constants["centre"])
        return {"wave": Basis(np.hstack([np.sin(angle), np.cos(angle)]))}


class LearnsOntoItself(Wave):
    """A mistake, and the habit of scikit-learn."""

    def learn(self, data):
        self.centre = data.X.mean()
        return {}

    def effects(self, constants, X):
        return super().effects({"centre": self.centre}, X)

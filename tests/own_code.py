"""Marginals and copulas as a user would write them. The saved pickles name these classes."""

from scipy import stats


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

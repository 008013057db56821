"""The smooth term: a Gaussian process with a learnt metric, as Nyström features."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from cpbart._sampler.terms import Effect, TermData
from cpbart._utils.checks import whole_number
from cpbart._utils.coding import coded, learn_coding
from cpbart._utils.parameters import HasParameters
from cpbart._utils.public import public
from cpbart._utils.types import Constants, Floats, Foreign
from cpbart.terms._basis import Basis
from cpbart.terms._metric import JITTER, learn_metric, matern

_MAX_LEVELS = 30
_MAX_SD = 5.0  # a column is clipped at this many standard deviations
# What the search for the metric may use.
_METRIC_ROWS, _METRIC_KNOTS, _METRIC_COLUMNS = 2500, 120, 100
_MAX_CELLS = 50_000_000  # rows times features; past it, there are fewer knots
# The process varies most at its knots. Were most rows knots, it could take up their noise, and new
# rows would get none of that spread.
_ROWS_PER_KNOT = 2
_ROWS_AT_ONCE = 2048
_MIN_INFORMATION, _MIN_FEATURES = 0.03, 20


@public("cpbart.terms")
@dataclass(frozen=True)
class Smooth(HasParameters):
    """A Gaussian process beside the trees, for what steps along the axes cannot fit.

    Its kernel is a Matérn-3/2 plus a linear one. Its metric is estimated once, before the
    chains, and then held fixed. Past the training range of a column it stays flat.

    Parameters
    ----------
    columns : list of labels or positions, optional
        By default, every column but those of more than 30 levels. The trees see them too.
    n_knots : int, default=400
        The rank of the process, which is also at most half the number of rows. A sweep costs
        the number of rows times this.

    Examples
    --------
    >>> model = CPBART(terms=[Smooth()], n_burn=50, n_draws=20, random_state=0).fit(X, y)
    >>> model.posterior_["smooth_scale"].shape
    (4, 20)
    """

    columns: Sequence[Foreign] | None = None
    n_knots: int = 400

    def learn(self, data: TermData) -> Constants:
        """The coding of the columns, the metric, the knots, and the map to the features."""
        n_knots = whole_number(self.n_knots, "n_knots", 1, 5000)
        n_knots = min(n_knots, max(_MAX_CELLS // len(data.X), 50))
        coding = learn_coding(data, _MAX_LEVELS, is_named=self.columns is not None, term="Smooth")
        if not coding["factors"].any():
            return coding

        # Rows in random order, each with a probability in proportion to its weight.
        with np.errstate(divide="ignore"):
            order = np.argsort(data.rng.standard_exponential(len(data.X)) / data.weights)
        order = order[
            : min(max(_METRIC_ROWS, _ROWS_PER_KNOT * n_knots), np.count_nonzero(data.weights))
        ]
        z = data.scores[order]
        weights = data.weights[order] if len(order) < _METRIC_ROWS else np.ones(len(order))
        coding = _strongest(coding, _inputs(coding, data.X[order]), z)
        x = _inputs(coding, data.X[order])
        distinct = x[np.sort(np.unique(x, axis=0, return_index=True)[1])]
        distinct = distinct[: max(len(order) // _ROWS_PER_KNOT, 2)]
        metric = learn_metric(x, z, weights, distinct[:_METRIC_KNOTS])

        # With K = U Λ Uᵀ at the knots, the features K(x, knots) U Λ^(−1/2) have covariance K.
        knots = distinct[:n_knots] @ metric.matrix
        eigenvalues, vectors = np.linalg.eigh(matern(knots, knots)[0])
        kept = eigenvalues > JITTER
        whitening = metric.amplitude * vectors[:, kept] / np.sqrt(eigenvalues[kept])
        linear = metric.linear_amplitude / np.sqrt(x.shape[1]) * np.eye(x.shape[1])
        to_features = block_diag(whitening, linear)
        constants = {**coding, "metric": metric.matrix, "knots": knots}

        # The trees hold the intercept, and what is constant here would only swell the link.
        raw = _raw_features(constants, x)
        features = (raw - raw.mean(axis=0)) @ to_features
        # Their principal components, less those too small for all the rows to learn anything of.
        variances, rotation = np.linalg.eigh(features.T @ features / len(x))
        is_useful = variances * data.weights.sum() > _MIN_INFORMATION * metric.noise
        is_useful[-_MIN_FEATURES:] = True
        to_features = to_features @ rotation[:, is_useful][:, ::-1]
        return {**constants, "centre": raw.mean(axis=0), "to_features": to_features}

    def effects(self, constants: Constants, X: Floats) -> dict[str, Effect]:
        """One effect, "smooth", unless every column is constant."""
        if "knots" not in constants:
            return {}
        features = np.empty((len(X), constants["to_features"].shape[1]), np.float32)
        for start in range(0, len(X), _ROWS_AT_ONCE):
            rows = slice(start, start + _ROWS_AT_ONCE)
            raw = _raw_features(constants, _inputs(constants, X[rows]))
            features[rows] = (raw - constants["centre"]) @ constants["to_features"]
        return {"smooth": Basis(features)}


def _inputs(coding: Constants, X: Floats) -> Floats:
    return coded(coding, X, within_range=True).clip(-_MAX_SD, _MAX_SD).astype(float)


def _strongest(coding: Constants, x: Floats, z: Floats) -> Constants:
    """The coded columns that vary; of too many, those whose value or square goes most with z."""
    centred = z - z.mean()
    strength = np.zeros(x.shape[1])
    for power in (x, x * x):
        strength += (centred @ power) ** 2 / np.maximum(power.var(axis=0), 1e-12)
    strength[coding["factors"] == 0] = -1
    count = min(_METRIC_COLUMNS, np.count_nonzero(coding["factors"]))
    chosen = np.sort(np.argsort(-strength, kind="stable")[:count])
    return {name: array[chosen] for name, array in coding.items()}


def _raw_features(constants: Constants, x: Floats) -> Floats:
    return np.hstack([matern(x @ constants["metric"], constants["knots"])[0], x])

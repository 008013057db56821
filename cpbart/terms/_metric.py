"""Learns the metric of the smooth term, by the evidence of a low-rank Gaussian process.

The scores are  z = B α + noise,  where B = [K(x, knots), x] and α has the prior precision

    P = diag(K(knots, knots) / s², p / a²)

K is the Matérn-3/2 kernel of the distance between rows of x M, with M = (I + T) diag(l).

On few rows the evidence overfits, so the search keeps the step that best predicts held-out rows.
"""

from contextlib import suppress
from dataclasses import dataclass
from math import sqrt

import numpy as np
from scipy import linalg, optimize

from cpbart._utils.types import Floats

_MAX_STEPS = 60
_MAX_HELD_OUT = 250  # and at most a third of the rows
JITTER = 1e-6


@dataclass(frozen=True)
class Metric:
    """The parameters of the kernel, in the letters of the formulas above."""

    matrix: Floats  # (column, column): M
    amplitude: float  # s
    linear_amplitude: float  # a
    noise: float  # σ²


def matern(first: Floats, second: Floats) -> tuple[Floats, Floats]:
    """k = (1 + √3 d) exp(−√3 d) between two sets of points, and dk / d(d²)."""
    distance = first @ (-6 * second.T)
    distance += 3 * np.square(first).sum(axis=1)[:, None]
    distance += 3 * np.square(second).sum(axis=1)
    np.sqrt(np.maximum(distance, 0, out=distance), out=distance)
    decay = np.exp(-distance)
    return (1 + distance) * decay, -1.5 * decay


@dataclass(frozen=True)
class _Process:
    """The posterior of α under one metric."""

    metric: Metric
    knots: Floats  # times M
    mean: Floats
    covariance: Floats

    def loss(self, x: Floats, z: Floats, weights: Floats) -> float:
        """Minus twice the log predictive density of other rows, but for a constant."""
        basis = np.hstack([matern(x @ self.metric.matrix, self.knots)[0], x])
        variance = self.metric.noise + np.sum(basis @ self.covariance * basis, axis=1).clip(0)
        return float(weights @ (np.log(variance) + (z - basis @ self.mean) ** 2 / variance))


class _Evidence:
    """Minus the log evidence plus a ridge, of (log s², log a², log σ², log l, T)."""

    def __init__(self, x: Floats, z: Floats, weights: Floats, knots: Floats) -> None:
        self.x = x
        self.z = z
        self.weights = weights
        self.knots = knots
        self.p = x.shape[1]
        self.start_log_length = -0.5 * np.log(2 * self.p)
        # A full metric has p² numbers to overfit with.
        self.ridge = 1 + 100 * self.p**2 / weights.sum()

    def unpack(self, parameters: Floats) -> tuple[Floats, Floats, Floats]:
        """The three variances, l, and I + T."""
        p = self.p
        mixing = np.eye(p) + parameters[3 + p :].reshape(p, p) / np.sqrt(self.ridge)
        return np.exp(parameters[:3]), np.exp(parameters[3 : 3 + p]), mixing

    def metric(self, parameters: Floats) -> Metric:
        (signal, linear, noise), lengths, mixing = self.unpack(parameters)
        return Metric(mixing * lengths, sqrt(signal), sqrt(linear), float(noise))

    def __call__(self, parameters: Floats) -> tuple[float, Floats, _Process]:
        """The value, its gradient, and the process that these parameters give."""
        (signal, linear, noise), lengths, mixing = self.unpack(parameters)
        x, p, m, n = self.x, self.p, len(self.knots), self.weights.sum()
        u = x @ (mixing * lengths)
        v = self.knots @ (mixing * lengths)
        cross, cross_slope = matern(u, v)
        among, among_slope = matern(v, v)
        among += JITTER * np.eye(m)

        # A = BᵀWB / σ² + P is the posterior precision of α.
        basis = np.hstack([cross, x])
        weighted = basis * (self.weights / noise)[:, None]
        prior = linalg.block_diag(among / signal, np.eye(p) * p / linear)
        gram = basis.T @ weighted
        covariance, log_determinant = _inverse(gram + prior)
        prior_covariance, prior_log_determinant = _inverse(prior)
        alpha = covariance @ (weighted.T @ self.z)
        residual = self.z - basis @ alpha
        misfit = self.weights @ residual**2 / noise
        value = n * np.log(noise) + log_determinant - prior_log_determinant
        value = (value + misfit + alpha @ prior @ alpha) / 2

        # The derivatives by K(x, knots) and by P, and from there by the points u and v.
        by_cross = weighted @ covariance[:, :m]
        by_cross -= np.outer(residual * self.weights / noise, alpha[:m])
        by_prior = (covariance + np.outer(alpha, alpha) - prior_covariance) / 2
        by_cross *= cross_slope
        by_among = by_prior[:m, :m] * among_slope / signal
        by_u = 2 * (by_cross.sum(axis=1)[:, None] * u - by_cross @ v)
        by_v = 2 * (by_cross.sum(axis=0)[:, None] * v - by_cross.T @ u)
        by_v += 4 * (by_among.sum(axis=1)[:, None] * v - by_among @ v)
        by_metric = x.T @ by_u + self.knots.T @ by_v
        gradient = np.r_[
            -np.sum(by_prior[:m, :m] * prior[:m, :m]),
            -np.sum(by_prior[m:, m:] * prior[m:, m:]),
            (n - misfit - np.sum(covariance * gram)) / 2,
            (by_metric * mixing).sum(axis=0) * lengths,
            (by_metric * lengths).ravel() / np.sqrt(self.ridge),
        ]

        # Normal priors: wide on the logs, and standard on T √ridge.
        offsets = parameters - np.r_[0, -1, -1, np.full(p, self.start_log_length), np.zeros(p * p)]
        precisions = np.r_[0.25, 0.25, 0.01, np.full(p, 0.5), np.ones(p * p)]
        value += precisions @ offsets**2 / 2
        gradient += precisions * offsets
        return value / n, gradient / n, _Process(self.metric(parameters), v, alpha, covariance)


def _inverse(matrix: Floats) -> tuple[Floats, float]:
    """Of a positive definite matrix, with the log of its determinant."""
    factor = linalg.cholesky(matrix, lower=True, check_finite=False)
    root = linalg.solve_triangular(factor, np.eye(len(matrix)), lower=True, check_finite=False)
    return root.T @ root, 2 * np.log(np.diag(factor)).sum()


def learn_metric(x: Floats, z: Floats, weights: Floats, knots: Floats) -> Metric:
    """The rows must come in random order."""
    z = z - np.average(z, weights=weights)
    n_used = len(z) - min(len(z) // 3, _MAX_HELD_OUT)
    evidence = _Evidence(x[:n_used], z[:n_used], weights[:n_used], knots)
    p = evidence.p
    start = np.r_[-1, -2, -1, np.full(p, evidence.start_log_length), np.zeros(p * p)]
    bounds = [(-9, 5), (-9, 5), (-11, 2), *[(-9, 3)] * p, *[(None, None)] * p**2]
    least_loss = np.inf
    best = evidence.metric(start)

    def remembering(parameters: Floats) -> tuple[float, Floats]:
        nonlocal least_loss, best
        value, gradient, process = evidence(parameters)
        loss = process.loss(x[n_used:], z[n_used:], weights[n_used:])
        if loss < least_loss:
            least_loss = loss
            best = process.metric
        return value, gradient

    options = {"maxiter": _MAX_STEPS, "maxfun": 2 * _MAX_STEPS}
    # With almost no noise a matrix may lose its rank to rounding; the best point so far stands.
    with suppress(linalg.LinAlgError):
        optimize.minimize(
            remembering, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options
        )
    return best

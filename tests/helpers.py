import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
from scipy import stats
from sklearn.exceptions import ConvergenceWarning

from cpbart import CPBART

ROOT = Path(__file__).parent.parent
COPULAS = ["gaussian", "heteroscedastic", "student_t", "skew_normal"]
SHORT = {"n_trees": 15, "n_burn": 150, "n_draws": 60, "n_chains": 2, "random_state": 0}
FALSE_ALARM = 1e-3
# scikit-learn's checks that the estimators do not pass.
EXCUSED = {
    f"check_sample_weight_equivalence_on_{kind}_data": (
        "Weighted and repeated rows share a posterior, but the sampler's random paths differ."
    )
    for kind in ("dense", "sparse")
}


def fit(X, y, sample_weight=None, estimator=CPBART, **settings):
    """A short fit, which need not have converged, with a copula that need not suit the data."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        warnings.filterwarnings("ignore", "The copula fits badly")
        return estimator(**{**SHORT, **settings}).fit(X, y, sample_weight)


def table(kind="normal", n=200, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.uniform(-1, 1, (n, 3))
    latent = X[:, 0] + 0.5 * (X[:, 1] > 0) + 0.6 * rng.standard_normal(n)
    y = {
        "normal": latent,
        "skewed": np.exp(latent),
        "zeros": np.maximum(latent, 0),
        "counts": rng.poisson(3 * np.exp(0.8 * X[:, 0])).astype(float),
    }[kind]
    return X, y


def truth_of(X, kind="normal"):
    """The distribution from which `table` draws each row's response."""
    centre = X[:, 0] + 0.5 * (X[:, 1] > 0)
    return {
        "normal": stats.norm(centre, 0.6),
        "skewed": stats.lognorm(0.6, scale=np.exp(centre)),
    }[kind]


def assert_means(values, expected, n_batches=40):
    """Each column of a chain's values has its expected mean, within the Monte Carlo error."""
    values = np.asarray(values, float).reshape(len(values), -1)
    batches = values[: len(values) // n_batches * n_batches].reshape(n_batches, -1, values.shape[1])
    means = batches.mean(axis=1)
    errors = means.std(axis=0, ddof=1) / np.sqrt(n_batches)
    deviations = (means.mean(axis=0) - expected) / np.maximum(errors, 1e-12)
    limit = stats.t.isf(FALSE_ALARM / 2 / values.shape[1], n_batches - 1)
    assert np.abs(deviations).max() < limit, deviations.round(1)


def assert_follows(sample, cdf):
    assert stats.kstest(sample, cdf).pvalue > FALSE_ALARM


def coverage_and_width(dist, truth):
    """Of 90% intervals: their exact coverage, and their width over that of the true ones."""
    low, high = dist.interval(0.9)
    true_low, true_high = truth.interval(0.9)
    coverage = np.mean(truth.cdf(high) - truth.cdf(low))
    return coverage, stats.gmean((high - low) / (true_high - true_low))


def assert_covers(dist, truth, n_rows, widening=1.0):
    """90% intervals cover 90%, and are `widening` times as wide as the true ones.

    Not knowing the location must widen them a little. The only error is that of training:
    `n_rows` give the log of the noise's scale to 1 / √(2 n).
    """
    assert_covers_on_average([coverage_and_width(dist, truth)], n_rows, widening)


def assert_covers_on_average(found, n_rows, widening):
    """The same of each `coverage_and_width` that was found on a training table of its own."""
    coverages, widths = np.transpose(found)
    error = stats.norm.isf(FALSE_ALARM / 2) / np.sqrt(2 * n_rows * len(found))
    assert abs(np.log(widths / widening).mean()) < error, widths
    assert abs(coverages.mean() - 0.9) < 0.34 * error, coverages  # 2 z φ(z), at the 95% point


def quadrature(scale, breaks=()):
    """Nodes (as a column) and weights for the whole line, closest within `scale` of 0."""
    edges = np.unique(np.r_[scale * np.sinh(np.linspace(-16, 16, 4001)), 0, breaks])
    halves = np.diff(edges)[:, None] / 2
    nodes, weights = np.polynomial.legendre.leggauss(2)
    return (edges[:-1, None] + halves * (1 + nodes)).reshape(-1, 1), (halves * weights).ravel()


def assert_scores_better(losses, other_losses):
    """Row by row, by more than chance."""
    gain = np.subtract(other_losses, losses)
    assert gain.mean() > stats.norm.isf(FALSE_ALARM) * stats.sem(gain)


def python(*arguments, cwd, **options):
    return subprocess.run(
        [sys.executable, *map(str, arguments)], cwd=cwd, capture_output=True, text=True, **options
    )


def mixture_at(model, X):
    return model.predict_dist(X)._rows.mixture

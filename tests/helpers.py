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


def assert_covers(dist, y, least=0.85, most=0.96):
    """90% intervals cover a share in this range, give or take the sampling error."""
    low, high = dist.interval(0.9)
    slack = stats.norm.isf(FALSE_ALARM) * np.sqrt(0.9 * 0.1 / len(y))
    assert least - slack < np.mean((low <= y) & (y <= high)) < most + slack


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

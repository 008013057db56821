"""Each copula on each kind of simulated noise, and the Dirichlet prior on a wide table."""

import numpy as np
from scipy import stats

import ours
import report

COPULAS = ("heteroscedastic", "student_t", "skew_normal")
NOISES = {
    "normal": lambda rng, X: rng.standard_normal(len(X)),
    "scale from 0.4 to 2.7": lambda rng, X: np.exp(2 * X[:, 5] - 1) * rng.standard_normal(len(X)),
    "Student-t, 3 degrees": lambda rng, X: rng.standard_t(3, len(X)),
    "skew-normal, shape 8": lambda rng, X: (
        1.65 * stats.skewnorm.rvs(8, size=len(X), random_state=rng)
    ),
}
N_TRAIN = 2000
N_TEST = 4000
SEEDS = range(3)


def simulate(noise: str, n_columns: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    rng = np.random.default_rng(seed)
    X = rng.random((N_TRAIN + N_TEST, n_columns))
    signal = (
        4 * np.sin(np.pi * X[:, 0] * X[:, 1]) + 8 * (X[:, 2] - 0.5) ** 2 + 4 * X[:, 3] + 2 * X[:, 4]
    )
    return X, signal + NOISES[noise](rng, X)


def log_score(X: np.ndarray, y: np.ndarray, copula: str) -> float:
    model = ours.fit(X[:N_TRAIN], y[:N_TRAIN], copula=copula, n_chains=1)
    return -model.predict_dist(X[N_TRAIN:]).logpdf(y[N_TRAIN:]).mean()


def gains(noise: str) -> list[str]:
    tables = [simulate(noise, 6, seed) for seed in SEEDS]
    scores = np.array(
        [[log_score(*data, copula) for copula in ("gaussian", *COPULAS)] for data in tables]
    )
    gain = scores[:, :1] - scores[:, 1:]
    return [f"{m:+.3f} ({e:.3f})" for m, e in zip(gain.mean(axis=0), stats.sem(gain), strict=True)]


def wide(sparse: bool) -> list[object]:
    X, y = simulate("normal", 500, seed=0)
    model = ours.fit(X[:500], y[:500], sparse=sparse)
    shares = model.feature_importances_
    crps = model.predict_dist(X[-1000:]).crps(y[-1000:]).mean()
    return [sparse, f"{crps:.3f}", f"{shares[:5].sum():.0%}", np.sum(np.argsort(-shares)[:5] < 5)]


title = 'Gain in held-out log score over "gaussian" (standard error)'
report.table(title, ["noise", *COPULAS], ([noise, *gains(noise)] for noise in NOISES), "copulas")
header = ["sparse", "CRPS", "importance of the useful", "useful among the top 5"]
report.table(
    "5 useful covariates among 500, with 500 rows", header, map(wide, (False, True)), "sparse"
)

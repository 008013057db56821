"""Other libraries as methods for `folds.cross_validate`, each on one core."""

from collections.abc import Callable
from functools import wraps
from typing import Any

import numpy as np
import pandas as pd
from scipy import special, stats
from sklearn.model_selection import train_test_split

from folds import LEVELS, Method
from results import Results


def normal_table(mean: np.ndarray, sd: np.ndarray, y: np.ndarray, levels: np.ndarray) -> Results:
    return {
        "quantiles": stats.norm.ppf(levels, mean[:, None], sd[:, None]),
        "log_density": stats.norm.logpdf(y, mean, sd),
    }


def normal_mixture(
    means: np.ndarray, sds: np.ndarray, y: np.ndarray, levels: np.ndarray
) -> Results:
    """The equal mixture over draws; `means` and `sds` broadcast to (row, draw)."""
    means, sds = np.broadcast_arrays(means, sds)
    log_density = special.logsumexp(stats.norm.logpdf(y[:, None], means, sds), axis=1)
    quantiles = np.empty((len(y), len(levels)))
    for row, (mean, sd) in enumerate(zip(means, sds, strict=True)):
        spread = np.sqrt(mean.var() + np.mean(sd**2))
        grid = mean.mean() + 0.25 * spread * np.sinh(np.linspace(-4.5, 4.5, 121))
        cdf = special.ndtr((grid[:, None] - mean) / sd).mean(axis=1)
        scores = special.ndtri(cdf.clip(1e-15, 1 - 1e-15))
        quantiles[row] = np.interp(special.ndtri(levels), scores, grid)
    return {"quantiles": quantiles, "log_density": log_density - np.log(means.shape[1])}


def standardised(method: Callable[..., Results]) -> Method:
    """Hand a peer arrays and a response of mean 0 and variance 1."""

    @wraps(method)
    def run(
        X: pd.DataFrame, y: np.ndarray, X_new: pd.DataFrame, y_new: np.ndarray, levels: np.ndarray
    ) -> Results:
        centre = y.mean()
        scale = y.std()
        y = (y - centre) / scale
        y_new = (y_new - centre) / scale
        result = method(X.to_numpy(), y, X_new.to_numpy(), y_new, levels)
        result["quantiles"] = centre + scale * result["quantiles"]
        if "log_density" in result:
            result["log_density"] = result["log_density"] - np.log(scale)
        return result

    return run


def fit_ngboost(X: Any, y: Any, **settings: Any) -> Any:
    """Stopped early on a fifth of the rows, and refitted."""
    from ngboost import NGBRegressor

    settings |= {"learning_rate": 0.04, "verbose": False, "random_state": 0}
    X_fit, X_stop, y_fit, y_stop = train_test_split(X, y, test_size=0.2, random_state=0)
    pilot = NGBRegressor(n_estimators=1000, **settings)
    pilot.fit(X_fit, y_fit, X_val=X_stop, Y_val=y_stop, early_stopping_rounds=50)
    return NGBRegressor(n_estimators=pilot.best_val_loss_itr + 1, **settings).fit(X, y)


@standardised
def ngboost(X: Any, y: np.ndarray, X_new: Any, y_new: np.ndarray, levels: np.ndarray) -> Results:
    dist = fit_ngboost(X, y).pred_dist(X_new).params
    return normal_table(dist["loc"], dist["scale"], y_new, levels)


def fit_catboost(estimator: type, X: Any, y: Any, **settings: Any) -> Any:
    """Stopped early on a fifth of the rows, and refitted."""
    settings |= {"learning_rate": 0.04, "verbose": False, "thread_count": 1}
    settings |= {"random_seed": 0, "allow_writing_files": False}
    X_fit, X_stop, y_fit, y_stop = train_test_split(X, y, test_size=0.2, random_state=0)
    pilot = estimator(iterations=2000, **settings)
    pilot.fit(X_fit, y_fit, eval_set=(X_stop, y_stop), early_stopping_rounds=50)
    return estimator(iterations=pilot.get_best_iteration() + 1, **settings).fit(X, y)


@standardised
def catboost(X: Any, y: np.ndarray, X_new: Any, y_new: np.ndarray, levels: np.ndarray) -> Results:
    from catboost import CatBoostRegressor

    model = fit_catboost(CatBoostRegressor, X, y, loss_function="RMSEWithUncertainty")
    mean, variance = model.predict(X_new).T
    return normal_table(mean, np.sqrt(variance), y_new, levels)


def fit_quantile_forest(X: Any, y: np.ndarray) -> Any:
    from quantile_forest import RandomForestQuantileRegressor

    model = RandomForestQuantileRegressor(
        n_estimators=300,
        min_samples_leaf=3,
        max_samples_leaf=None,
        max_features=0.5,
        random_state=0,
    )
    return model.fit(X, y)


def quantile_forest(
    X: Any, y: np.ndarray, X_new: Any, y_new: np.ndarray, levels: np.ndarray
) -> Results:
    return {"quantiles": fit_quantile_forest(X, y).predict(X_new, quantiles=list(levels))}


def realmlp(X: Any, y: np.ndarray, X_new: Any, y_new: np.ndarray, levels: np.ndarray) -> Results:
    """With its defaults, trained and stopped on the pinball loss at the scored levels."""
    from pytabkit import RealMLP_TD_Regressor

    loss = f"multi_pinball({','.join(map(str, LEVELS))})"
    model = RealMLP_TD_Regressor(
        train_metric_name=loss, val_metric_name=loss, n_threads=1, device="cpu", random_state=0
    )
    quantiles = np.sort(model.fit(X, y).predict(X_new), axis=1)
    return {"quantiles": np.array([np.interp(levels, LEVELS, own) for own in quantiles])}


@standardised
def stochtree(X: Any, y: np.ndarray, X_new: Any, y_new: np.ndarray, levels: np.ndarray) -> Results:
    from stochtree import BARTModel

    model = BARTModel()
    model.sample(
        X,
        y,
        num_gfr=10,
        num_burnin=100,
        num_mcmc=200,
        general_params={"random_seed": 0, "num_threads": 1, "sample_sigma2_global": False},
        mean_forest_params={"num_trees": 100},
        variance_forest_params={"num_trees": 30},
    )
    draws = model.predict(X_new)
    sds = np.sqrt(draws["variance_forest_predictions"])
    return normal_mixture(draws["y_hat"], sds, y_new, levels)


def fit_bartz(
    X: np.ndarray, y: np.ndarray, n_burn: int, n_draws: int, seed: int = 0, thin: int = 1
) -> Any:
    """Plain BART with 75 trees and one chain, finished when it returns.

    `Bart` and not `gbart`, which would also spend time predicting the training rows.
    """
    from bartz import Bart

    model = Bart(
        X.T.astype(np.float32),
        y.astype(np.float32),
        num_trees=75,
        n_burn=n_burn,
        n_save=n_draws,
        n_skip=thin,
        num_chains=None,
        printevery=None,
        pbar=False,
        rm_const=False,
        seed=seed,
    )
    model.get_error_sdev().block_until_ready()
    return model


def fit_stochtree(X: np.ndarray, y: np.ndarray, n_burn: int, n_draws: int) -> Any:
    """Plain BART with 75 trees and one chain."""
    from stochtree import BARTModel

    model = BARTModel()
    model.sample(
        X,
        y,
        num_gfr=0,
        num_burnin=n_burn,
        num_mcmc=n_draws,
        general_params={"random_seed": 0, "num_threads": 1},
        mean_forest_params={"num_trees": 75},
    )
    return model


def bartz_draws(
    X: np.ndarray, y: np.ndarray, X_new: np.ndarray, seed: int = 0
) -> tuple[np.ndarray, np.ndarray]:
    """Means by (row, draw) and noise scales by draw, from every fourth of the paper's sweeps."""
    model = fit_bartz(X, y, 1000, 1000, seed, thin=4)
    means = model.predict(X_new.T.astype(np.float32), kind="mean_samples")
    return np.asarray(means, float).T, np.asarray(model.get_error_sdev(), float)


@standardised
def plain_bart(X: Any, y: np.ndarray, X_new: Any, y_new: np.ndarray, levels: np.ndarray) -> Results:
    varies = np.ptp(X, axis=0) > 0  # bartz refuses a constant column
    means, sds = bartz_draws(X[:, varies], y, X_new[:, varies])
    return normal_mixture(means, sds, y_new, levels)


LEADERBOARD: dict[str, Method] = {
    "NGBoost": ngboost,
    "quantile-forest": quantile_forest,
    "CatBoost": catboost,
    "stochtree": stochtree,
    "RealMLP": realmlp,
}

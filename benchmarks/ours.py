"""cpbart as a method for `folds.cross_validate`, on one core like the peers."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
from sklearn.exceptions import ConvergenceWarning

from cpbart import CPBART, ExtrapolationWarning
from cpbart.marginals import KDE
from folds import Method
from results import Results

# The paper's method: one chain, a plain KDE, its printed b, and the geometric prior. It is
# scored by the plug-in predictive.
PAPER = {
    "marginal": KDE(bounds=None),
    "n_chains": 1,
    "n_draws": 4000,
    "b": 9 / (14 * 75),
    "tree_prior": "geometric",
    "informed_moves": 0,
}


def fit(X: Any, y: np.ndarray, estimator: type = CPBART, **settings: Any) -> Any:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        warnings.filterwarnings("ignore", ".*(copula='auto'|copula fits badly)")
        settings = {"random_state": 0, "n_jobs": 1, "progress": False, **settings}
        return estimator(**settings).fit(X, y)


def cpbart(method: str = "full", **settings: Any) -> Method:
    def run(
        X: pd.DataFrame, y: np.ndarray, X_new: pd.DataFrame, y_new: np.ndarray, levels: np.ndarray
    ) -> Results:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*unseen in fit")
            warnings.simplefilter("ignore", ExtrapolationWarning)
            dist = fit(X, y, **settings).predict_dist(X_new, method)
        return {"quantiles": dist.ppf(levels[:, None]).T, "log_density": dist.logpdf(y_new)}

    return run

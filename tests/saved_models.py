"""The table behind the files in saved/, and what is compared of their predictions."""

import warnings

import numpy as np
import pandas as pd

from cpbart import CPBARTClassifier, JointCPBART
from helpers import ROOT, table

SAVED = ROOT / "tests" / "saved"
ROWS = pd.read_csv(SAVED / "rows.csv", parse_dates=["day"])


def frame_and_response(kind="zeros"):
    X, y = table(kind, 80)
    frame = pd.DataFrame(X, columns=["a", "b", "c"]).assign(
        b=lambda f: f.b.where(f.b < 0.7),
        level=[("red", "green", "blue")[k % 3] for k in range(80)],
        day=pd.date_range("2026-01-01", periods=80),
    )
    return frame, y


def predictions(model, X=ROWS):
    full, plugin = (model.predict_dist(X[:6], method) for method in ("full", "plugin"))
    return np.array(
        [full.mean(), full.ppf(0.9), full.logpdf(1.0), *full.quantile_band(0.8), plugin.cdf(1.0)]
    )


def results(model):
    """Of any estimator, as one vector."""
    if isinstance(model, CPBARTClassifier):
        own = [model.predict_proba(ROWS), *model.predict_proba_band(ROWS)]
    elif isinstance(model, JointCPBART):
        own = [model.predict(ROWS), model.predict_dist(ROWS).logpdf(np.ones((len(ROWS), 2)))]
    else:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*(past the last event|below the least value)")
            own = [predictions(model)]
    draws = [model.posterior_[name] for name in ("c", "log_likelihood")]
    return np.concatenate([np.ravel(part) for part in (*own, *draws, model.feature_importances_)])

"""The peers of responses.py, each on one core and untuned."""

from functools import partial

import numpy as np
from sklearn.ensemble import RandomForestClassifier, RandomForestRegressor
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.model_selection import train_test_split
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler


def survival_curves(kind, X, y, X_new, times):
    """By (time, row)."""
    from sksurv.ensemble import GradientBoostingSurvivalAnalysis, RandomSurvivalForest
    from sksurv.linear_model import CoxPHSurvivalAnalysis

    model = {
        "Cox": make_pipeline(StandardScaler(), CoxPHSurvivalAnalysis(alpha=1.0)),
        "survival forest": RandomSurvivalForest(200, min_samples_leaf=10, random_state=0),
        "boosting": GradientBoostingSurvivalAnalysis(random_state=0),
    }[kind]
    curves = model.fit(X, np.asarray(y)).predict_survival_function(X_new)
    return np.transpose([curve(times) for curve in curves])


def linear_normal(X, Y, X_new, n_samples):
    """Samples by (sample, row, response)."""
    model = LinearRegression().fit(X, Y)
    covariance = np.cov((Y - model.predict(X)).T)
    rng = np.random.default_rng(0)
    noise = rng.multivariate_normal(np.zeros(len(covariance)), covariance, (n_samples, len(X_new)))
    return model.predict(X_new) + noise


def forest_neighbours(X, Y, X_new, n_samples):
    """Training rows from the new row's leaf in a random tree."""
    forest = RandomForestRegressor(200, min_samples_leaf=5, max_features=0.5, random_state=0)
    forest.fit(X, Y / Y.std(axis=0))
    leaves = forest.apply(X)
    rng = np.random.default_rng(0)
    samples = np.empty((n_samples, len(X_new), Y.shape[1]))
    for row, own in enumerate(forest.apply(X_new)):
        shared = leaves == own
        probabilities = (shared / shared.sum(axis=0)).mean(axis=1)
        samples[:, row] = Y[rng.choice(len(Y), n_samples, p=probabilities)]
    return samples


def logistic(X, y, X_new):
    model = make_pipeline(StandardScaler(), LogisticRegression(max_iter=1000))
    return model.fit(X, y).predict_proba(X_new)


def random_forest(X, y, X_new):
    model = RandomForestClassifier(300, min_samples_leaf=2, random_state=0)
    return model.fit(X, y).predict_proba(X_new)


def catboost(X, y, X_new):
    """Stopped early on a fifth of the rows, and refitted."""
    from catboost import CatBoostClassifier

    settings = {"learning_rate": 0.04, "verbose": False, "thread_count": 1}
    settings |= {"random_seed": 0, "allow_writing_files": False}
    X_fit, X_stop, y_fit, y_stop = train_test_split(X, y, test_size=0.2, random_state=0)
    pilot = CatBoostClassifier(iterations=2000, **settings)
    pilot.fit(X_fit, y_fit, eval_set=(X_stop, y_stop), early_stopping_rounds=50)
    model = CatBoostClassifier(iterations=pilot.get_best_iteration() + 1, **settings)
    return model.fit(X, y).predict_proba(X_new)


SURVIVAL = {kind: partial(survival_curves, kind) for kind in ("Cox", "survival forest", "boosting")}
JOINT = {"linear, normal": linear_normal, "forest's neighbours": forest_neighbours}
CLASSES = {"logistic": logistic, "random forest": random_forest, "CatBoost": catboost}

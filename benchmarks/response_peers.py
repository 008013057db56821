"""The peers of responses.py, each on one core and untuned."""

from functools import partial

import numpy as np
import pandas as pd
from scipy import stats
from sklearn.ensemble import RandomForestClassifier, RandomForestRegressor
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.model_selection import train_test_split
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from folds import one_hot
from peers import fit_catboost, fit_ngboost, fit_quantile_forest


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


def weibull(X, y, X_new, times):
    """An accelerated failure time model, with a slight ridge for the collinear dummies."""
    from lifelines import WeibullAFTFitter

    scaler = StandardScaler().fit(X)
    old, new = (pd.DataFrame(scaler.transform(own)).add_prefix("x") for own in (X, X_new))
    model = WeibullAFTFitter(penalizer=0.01)
    model.fit(old.assign(time=y["time"], event=y["event"]), "time", "event")
    return model.predict_survival_function(new, times=times).to_numpy()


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


def ngboost(X, Y, X_new, n_samples):
    from ngboost.distns import MultivariateNormal

    scaler = StandardScaler().fit(Y)
    model = fit_ngboost(X.to_numpy(), scaler.transform(Y), Dist=MultivariateNormal(Y.shape[1]))
    dist = model.pred_dist(X_new.to_numpy())
    normals = np.random.default_rng(0).standard_normal((n_samples, *dist.loc.shape))
    noise = np.einsum("rij,srj->sri", np.linalg.cholesky(dist.cov), normals)
    return scaler.mean_ + scaler.scale_ * (dist.loc + noise)


def logistic(X, y, X_new):
    model = make_pipeline(StandardScaler(), LogisticRegression(max_iter=1000))
    return model.fit(X, y).predict_proba(X_new)


def random_forest(X, y, X_new):
    model = RandomForestClassifier(300, min_samples_leaf=2, random_state=0)
    return model.fit(X, y).predict_proba(X_new)


def catboost(X, y, X_new):
    from catboost import CatBoostClassifier

    return fit_catboost(CatBoostClassifier, X, y).predict_proba(X_new)


def mixed_model(X, y, held, group, levels):
    """Quantiles by (held-out row, level), from a linear model with random intercepts."""
    from statsmodels.api import MixedLM

    design = pd.get_dummies(X.drop(columns=group), drop_first=True, dtype=float).assign(one=1.0)
    # As R does, leave out a column that the earlier ones determine.
    design = design.loc[:, np.abs(np.linalg.qr(design[~held], "r").diagonal()) > 1e-8]
    fit = MixedLM(y[~held], design[~held], X[group][~held]).fit()
    prior = fit.cov_re.iloc[0, 0]
    labels = X[group][held]
    effects = labels.map({label: own.iloc[0] for label, own in fit.random_effects.items()})
    variances = labels.map({label: own.iloc[0, 0] for label, own in fit.random_effects_cov.items()})
    mean = fit.predict(design[held]) + effects.fillna(0)
    return normal_quantiles(mean, fit.scale + variances.fillna(prior), levels)


def gpboost(X, y, held, group, levels):
    """Boosted trees and random intercepts, stopped early on a fifth of the rows and refitted."""
    import gpboost as gpb

    labels, X = X[group].to_numpy(), one_hot(X.drop(columns=group)).to_numpy()
    settings = {"learning_rate": 0.04, "verbose": -1, "num_threads": 1, "seed": 0}
    training = np.flatnonzero(~held)
    centre, scale = y[training].mean(), y[training].std()  # its steps depend on the unit of y
    y = (y - centre) / scale
    fit, stop = train_test_split(training, test_size=0.2, random_state=0)

    def trained(rows, n_rounds, stop=None):
        effects = gpb.GPModel(group_data=labels[rows], num_parallel_threads=1)
        data = gpb.Dataset(X[rows], y[rows])
        stopping = {}
        if stop is not None:
            effects.set_prediction_data(group_data_pred=labels[stop])
            stopping = {"valid_sets": gpb.Dataset(X[stop], y[stop], reference=data)}
            stopping |= {"early_stopping_rounds": 50, "verbose_eval": False}
        return gpb.train(settings, data, n_rounds, gp_model=effects, **stopping)

    model = trained(training, trained(fit, 2000, stop).best_iteration)
    found = model.predict(X[held], group_data_pred=labels[held], predict_var=True)
    return centre + scale * normal_quantiles(found["response_mean"], found["response_var"], levels)


def quantile_forest(X, y, held, group, levels):
    """With a dummy for each group."""
    X = one_hot(X.astype({group: str}))
    return fit_quantile_forest(X[~held], y[~held]).predict(X[held], quantiles=list(levels))


def normal_quantiles(mean, variance, levels):
    return stats.norm.ppf(levels[:, None], mean, np.sqrt(variance)).T


SURVIVAL = {
    "Cox": partial(survival_curves, "Cox"),
    "Weibull": weibull,
    "survival forest": partial(survival_curves, "survival forest"),
    "boosting": partial(survival_curves, "boosting"),
}
JOINT = {
    "linear, normal": linear_normal,
    "random forest's neighbours": forest_neighbours,
    "NGBoost": ngboost,
}
CLASSES = {"logistic": logistic, "random forest": random_forest, "CatBoost": catboost}
GROUPED = {
    "linear mixed model": mixed_model,
    "GPBoost": gpboost,
    "quantile-forest": quantile_forest,
}

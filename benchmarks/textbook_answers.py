"""Each kind of question, answered by cpbart and by a reference from another library.

An answer has some of these measures, or is None if the table does not suit the question.

    score      cpbart's held-out loss over the reference's
    coverage   of held-out rows by 90% intervals, and `coverage_errors` from 0.9
    subgroup   how many standard errors the least coverage in a subgroup is under 0.8
    estimate   the largest distance from a textbook estimate, in its standard errors
    band       the width of a posterior band over that of the textbook's confidence interval
"""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import statsmodels.api as sm
from scipy import stats
from sklearn.linear_model import BayesianRidge, LogisticRegressionCV
from sklearn.metrics import log_loss
from sksurv.linear_model import CoxPHSurvivalAnalysis
from sksurv.util import Surv

from cpbart import CPBART, CPBARTClassifier, JointCPBART, censored, scoring
from cpbart.terms import Groups, Linear
from folds import LEVELS, pinball
from responses import energy
from textbook_questions import Question, asked, design, factors, measurements, subgroups

Measures = dict[str, float]
Settings = dict[str, Any]
NORMAL_QUANTILES = stats.norm.ppf(LEVELS)
# Under this share of the spread, a linear model's loss shows that y is a sum of its columns.
NO_NOISE = 0.03


def quietly(reference: Callable, *arguments: Any, **keywords: Any) -> Any:
    with warnings.catch_warnings(action="ignore"):
        return reference(*arguments, **keywords)


def coverage(y: np.ndarray, dist: Any, n_training: float, groups: Any = None) -> Measures:
    """The training rows move the coverage too, so they count in its standard error."""
    is_inside = np.abs(scoring.pit(y, dist, random_state=0) - 0.5) < 0.45
    error = np.sqrt(0.09 * (1 / len(y) + 1 / n_training))
    measures = {"coverage": is_inside.mean(), "coverage_errors": (is_inside.mean() - 0.9) / error}
    if groups is not None:
        own = pd.Series(is_inside).groupby(groups).agg(["mean", "size"])
        measures["subgroup"] = max(((0.8 - own["mean"]) / np.sqrt(0.16 / own["size"])).max(), 0)
    return measures


def crps_ratio(y: np.ndarray, dist: Any, mean: np.ndarray, sd: np.ndarray) -> Measures:
    """Over that of a normal prediction."""
    theirs = pinball(mean[:, None] + np.reshape(sd, (-1, 1)) * NORMAL_QUANTILES, y).mean()
    ours = pinball(dist.ppf(LEVELS[:, None]).T, y).mean()
    return {"score": ours / theirs} if 2 * theirs > NO_NOISE * y.std() else {}


def ridge(q: Question, y: np.ndarray, train: np.ndarray, weights: Any = None) -> tuple:
    """The predictive mean and standard deviation of the held-out rows."""
    Z, unit = design(q.X, train), y.std()
    fit = BayesianRidge().fit(Z[train], y[train] / unit, weights)
    mean, sd = fit.predict(Z[q.is_held_out], return_std=True)
    return unit * mean, unit * sd


def numbers(name: str, table: pd.DataFrame, rng: Any, settings: Settings) -> Any:
    """Beside a Bayesian ridge regression, and the plain mean."""
    if (q := asked(name, table, measurements(table), rng)) is None:
        return None
    if rng.random() < 1 / 3 and (coarse := factors(q.X)):  # as in a trial
        q.X = q.X[coarse[:2]]
    y, test = q.y.astype(float), q.is_held_out
    model = CPBART(**settings).fit(q.X[~test], y[~test])
    dist = model.predict_dist(q.X[test])
    bias = model.predict(q.X[~test]).mean() - y[~test].mean()
    return q.name, {
        **crps_ratio(y[test], dist, *ridge(q, y, ~test)),
        **coverage(y[test], dist, np.sum(~test), subgroups(q.X, rng)[1][test]),
        "estimate": abs(bias) / stats.sem(y[~test]),
    }


def weights(name: str, table: pd.DataFrame, rng: Any, settings: Settings) -> Any:
    """High responses are sampled more often, and weighted less. Beside weighted least squares."""
    if (q := asked(name, table, measurements(table), rng)) is None or len(q.y) < 200:
        return None
    y, test = q.y.astype(float), q.is_held_out
    inclusion = 0.25 + 0.7 * stats.rankdata(y) / len(y)
    train = ~test & (rng.random(len(y)) < inclusion)
    w = 1 / inclusion[train]
    model = CPBART(**settings).fit(q.X[train], y[train], 1000 * w)
    dist = model.predict_dist(q.X[test])
    mean = sm.WLS(y[train], np.ones(len(w)), w).fit(cov_type="HC1")
    bias = np.average(model.predict(q.X[train]), weights=w) - mean.params[0]
    return q.name, {
        **crps_ratio(y[test], dist, *ridge(q, y, train, w / w.mean())),
        **coverage(y[test], dist, w.sum() ** 2 / (w @ w)),
        "estimate": abs(bias) / mean.bse[0],
    }


def counts(name: str, table: pd.DataFrame, rng: Any, settings: Settings) -> Any:
    """A frequency table of counts by one factor. Beside a Poisson GLM with sandwich errors."""
    numeric = table.select_dtypes("number").dropna(axis=1)
    whole = [c for c in numeric if numeric[c].isin(range(60)).all() and numeric[c].nunique() > 3]
    if (q := asked(name, table, whole, rng)) is None or not (coarse := factors(q.X)):
        return None
    column = rng.choice(coarse)
    tally = q.X[[column]].assign(response=q.y).value_counts().reset_index(name="n")
    model = CPBART(**settings).fit(tally[[column]], tally["response"], tally["n"])
    indicators = pd.get_dummies(q.X[column], dtype=float)
    if (q.y @ indicators == 0).any():
        return None  # the GLM has no finite estimate
    glm = quietly(sm.GLM(q.y, indicators, sm.families.Poisson()).fit, cov_type="HC0")
    means = np.exp(glm.params.to_numpy())
    # A group in which y never varies would have no error at all.
    errors = np.maximum(means * glm.bse.to_numpy(), 0.5 * stats.sem(q.y))
    dist = model.predict_dist(pd.DataFrame({column: indicators.columns}))
    low, high = dist.mean_band(0.95)
    return f"{q.name} by {column}", {
        "estimate": np.max(np.abs(dist.mean() - means) / errors),
        "band": np.median((high - low) / (3.92 * errors)),
    }


def classes(name: str, table: pd.DataFrame, rng: Any, settings: Settings) -> Any:
    """Beside a cross-validated logistic regression, and the classes' shares."""
    if (q := asked(name, table, factors(table), rng)) is None:
        return None
    y, test = q.y.astype(str), q.is_held_out
    model = CPBARTClassifier(**settings).fit(q.X[~test], y[~test])
    Z = design(q.X, ~test)
    logistic = LogisticRegressionCV(Cs=6, cv=3, scoring="neg_log_loss", max_iter=200)
    theirs = quietly(logistic.fit, Z[~test], y[~test]).predict_proba(Z[test])
    ours, theirs = (
        log_loss(y[test], own, labels=model.classes_)
        for own in (model.predict_proba(q.X[test]), theirs)
    )
    shares = (y[~test, None] == model.classes_).mean(axis=0)
    bias = model.predict_proba(q.X[~test]).mean(axis=0) - shares
    return q.name, {
        # A loss near 0 means that a column gives the class away.
        **({"score": ours / theirs} if theirs > 0.1 else {}),
        "estimate": np.max(np.abs(bias) / np.sqrt(shares * (1 - shares) / np.sum(~test))),
    }


def groups(name: str, table: pd.DataFrame, rng: Any, settings: Settings) -> Any:
    """Rows of seen and of new groups, half the time with a slope. Beside a linear mixed model."""
    if (q := asked(name, table, measurements(table), rng)) is None:
        return None
    X, y = q.X.dropna(axis=1), (q.y - q.y.mean()) / q.y.std()
    labels = [c for c in X if 12 <= X[c].nunique() <= len(X) / 4 and X[c].dtype.kind != "f"]
    if not labels:
        return None
    by = rng.choice(labels)
    # A column that varies within the groups, for a slope.
    others = [c for c in X.select_dtypes("number") if X.groupby(by)[c].std().median() > 0]
    if not others:
        return None
    X = X[[by, rng.choice(others)]]
    slopes = list(X.columns[1:]) if rng.random() < 0.5 else []
    group = pd.factorize(X[by])[0]
    test = q.is_held_out | (group % 6 == 0)
    terms = [Groups(by, slopes=slopes), Linear()]
    dist = CPBART(terms=terms, **settings).fit(X[~test], y[~test]).predict_dist(X[test])

    Z = sm.add_constant(design(X.iloc[:, 1:], ~test), has_constant="add")
    R = Z[:, : 1 + len(slopes)]
    try:
        fit = quietly(sm.MixedLM(y[~test], Z[~test], group[~test], R[~test]).fit, method="powell")
        effects, covariances = fit.random_effects, fit.random_effects_cov
    except (np.linalg.LinAlgError, ValueError):
        return None
    mean, variance = Z @ fit.fe_params, np.full(len(y), fit.scale)
    for row in np.flatnonzero(test):
        mean[row] += R[row] @ np.asarray(effects.get(group[row], 0 * R[row]))
        variance[row] += R[row] @ np.asarray(covariances.get(group[row], fit.cov_re)) @ R[row]
    # The rows of one new group are hit or missed together.
    shares = np.bincount(group[group % 6 == 0]) / test.sum()
    n_independent = 1 / (shares @ shares)
    return f"{q.name} by {by}{' with a slope' * len(slopes)}", {
        **crps_ratio(y[test], dist, mean[test], np.sqrt(variance[test])),
        **coverage(y[test], dist, min(np.sum(~test), n_independent)),
    }


def several(name: str, table: pd.DataFrame, rng: Any, settings: Settings) -> Any:
    """Two responses, beside linear models with normal noise.

    Half the time the second is missing at random, more often where the first is high. Its mean is
    then set beside that of the whole sample.
    """
    if (q := asked(name, table, measurements(table), rng, count=2)) is None:
        return None
    Y, test = q.y / q.y.std(axis=0), q.is_held_out
    if abs(stats.spearmanr(Y).statistic) > 0.999:
        return None  # refused, as a copy
    if rng.random() < 0.5:
        is_missing = rng.random(len(Y)) < 0.8 * stats.rankdata(Y[:, 0]) / len(Y)
        seen = np.where(is_missing[:, None] & [False, True], np.nan, Y)
        bias = JointCPBART(**settings).fit(q.X, seen).predict(q.X)[:, 1].mean() - Y[:, 1].mean()
        return f"{q.name}, partly missing", {"estimate": abs(bias) * np.sqrt(np.sum(~is_missing))}
    dist = JointCPBART(**settings).fit(q.X[~test], Y[~test]).predict_dist(q.X[test])
    Z = design(q.X, ~test)
    means = np.transpose([BayesianRidge().fit(Z[~test], y[~test]).predict(Z) for y in Y.T])
    noise = rng.multivariate_normal([0, 0], np.cov((Y - means)[~test].T), (300, test.sum()))
    ours, theirs = (energy(own, Y[test]).mean() for own in (dist.rvs(300, 0), means[test] + noise))
    return q.name, {
        **({"score": ours / theirs} if theirs > NO_NOISE else {}),
        **coverage(Y[test, 1], dist.marginals[1], np.sum(~test)),
    }


def censored_by_us(name: str, table: pd.DataFrame, rng: Any, settings: Settings) -> Any:
    """A measurement with an end to the study, with dropouts, or with follow-up by subgroup."""
    if (q := asked(name, table, measurements(table), rng)) is None:
        return None
    y = q.y.astype(float)
    column, group = subgroups(q.X, rng)
    way = rng.choice(["one end", "dropouts", "by subgroup", "on the left"])
    times = -y if way == "on the left" else y
    levels = np.full(len(y), rng.uniform(0.4, 0.9))
    if way == "dropouts":
        levels = rng.uniform(0.2, 1, len(y))
    elif way == "by subgroup":
        levels = rng.uniform(0.2, 0.45, len(y)) + 0.5 * (group == 0)
    limits = np.quantile(times, levels, method="lower")
    q.name += f", {way}"
    if len(np.unique(times[times <= limits])) < 5:
        return None
    is_event = times <= limits
    return beside_kaplan_meier(
        q, np.minimum(times, limits), is_event, column, group, settings, way == "on the left"
    )


def beside_kaplan_meier(
    q: Question,
    times: np.ndarray,
    is_event: np.ndarray,
    column: str,
    group: np.ndarray,
    settings: Settings,
    is_mirrored: bool = False,
) -> Any:
    """Kaplan and Meier's curve in each subgroup, and the Brier score of a Cox model."""
    test = q.is_held_out
    ends = np.where(is_event, times, np.inf)
    y = censored(-ends, -times) if is_mirrored else censored(times, ends)
    model = CPBART(**settings).fit(q.X[~test], y[~test])

    def survival(rows: np.ndarray, at: np.ndarray) -> np.ndarray:
        dist, at = model.predict_dist(q.X[rows]), at[:, None]
        return dist.cdf(-at) - dist.pmf(-at) if is_mirrored else dist.sf(at)

    def between_values(own: np.ndarray, levels: Any) -> np.ndarray:
        """Half way to the next time, where a smooth curve crosses the steps of the estimate."""
        distinct = np.unique(times)
        at = np.searchsorted(distinct, np.quantile(own, levels, method="lower"))
        at = np.unique(at[distinct[at] < own.max()])
        return (distinct[at] + distinct[at + 1]) / 2

    distances = [0.0]
    for rows in (~test & (group == k) for k in np.unique(group)):
        if rows.sum() >= 20 and (at := between_values(times[rows], [0.2, 0.5, 0.8])).size:
            sample = stats.CensoredData.right_censored(times[rows], ~is_event[rows])
            curve = stats.ecdf(sample).sf.evaluate(at)
            # Peto's standard error, kept off 0 where a subgroup has no event.
            at_risk = np.sum(times[rows] > at[:, None], axis=1)
            errors = np.sqrt((curve**2 * (1 - curve) + 1 / rows.sum()) / at_risk)
            distances.append(np.max(np.abs(survival(rows, at).mean(axis=1) - curve) / errors))
    measures = {"estimate": max(distances)}

    Z, pairs = design(q.X, ~test), Surv.from_arrays(is_event, times - times.min() + 1)
    at = between_values(times[~test], np.linspace(0.1, 0.7, 12))
    if len(at) > 1:
        cox = quietly(CoxPHSurvivalAnalysis(alpha=3).fit, Z[~test], pairs[~test])
        steps = np.searchsorted(cox.unique_times_, at - times.min() + 1, side="right") - 1
        theirs = cox.predict_survival_function(Z[test], return_array=True)[:, steps].T
        # Graf's weights. Both methods get the same, so the ratio is fair even where they are rough.
        uncensored = stats.ecdf(stats.CensoredData.right_censored(times, is_event)).sf.evaluate
        is_alive = times[test] > at[:, None]
        weight = np.where(is_alive, 1, is_event[test]) / np.maximum(
            uncensored(np.minimum(at[:, None], np.nextafter(times[test], -np.inf))), 0.05
        )
        ours, theirs = (np.mean(weight * (s - is_alive) ** 2) for s in (survival(test, at), theirs))
        measures |= {"score": ours / theirs} if theirs > NO_NOISE else {}
    return f"{q.name}; subgroups of {column}", measures

"""Each kind of response with each copula and term, with weights, and through every way out."""

import pickle
import warnings
from itertools import product

import joblib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal, assert_equal
from scipy import stats

from cpbart import CPBART, CPBARTClassifier, ExtrapolationWarning, JointCPBART, censored, inspection
from cpbart.marginals import GLM
from cpbart.terms import Forest, Groups, Linear, Monotone, Smooth
from helpers import COPULAS, fit, table
from own_code import Wave
from own_marginals import Line

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")

X, LATENT = table(n=90)
FRAME = pd.DataFrame(X, columns=list("abc")).assign(
    b=lambda f: f.b.where(f.b < 0.7), shop=[f"shop {k % 9}" for k in range(90)]
)
WEIGHTS = np.random.default_rng(0).uniform(0.3, 2, 90) * (np.arange(90) != 5)
THIRDS = pd.Series(pd.qcut(LATENT, 3, labels=["low", "mid", "high"]))
LIMIT = np.where(X[:, 2] > 0, 0.7, -1.0)
RESPONSES = {
    "zeros": (CPBART, np.maximum(LATENT, 0)),
    "censored": (CPBART, censored(np.minimum(LATENT, 1), np.where(LATENT < 1, LATENT, np.inf))),
    # Below a limit that depends on a column, so that the link is learnt.
    "detected": (
        CPBART,
        censored(np.where(LATENT < LIMIT, -np.inf, LATENT), np.fmax(LATENT, LIMIT)),
    ),
    "ordinal": (CPBARTClassifier, THIRDS),
    "unordered": (CPBARTClassifier, THIRDS.astype(str)),
    "joint": (JointCPBART, np.c_[LATENT, np.round(np.exp(X[:, 2] + np.sin(9 * LATENT)))]),
    "missing": (JointCPBART, np.c_[LATENT, np.where(LATENT > 0.6, np.nan, np.cos(7 * LATENT))]),
}
KINDS = list(RESPONSES)
RESPONSES |= {"plain": (CPBART, LATENT), "counts": (CPBART, np.round(np.exp(LATENT - 1)))}
BY_ROW = {
    "plain": Line("a"),
    "counts": GLM("negative_binomial", offset="c"),
    "censored": GLM("normal", ["a"]),
    "detected": GLM("normal"),
    "joint": [GLM("normal", offset="a"), GLM("poisson")],
    "missing": ["auto", GLM("normal")],
}
GAUSSIAN_ONLY = ("unordered", "joint", "missing")
MODELS = {name: {"copula": name} for name in [*COPULAS, "auto"]} | {"learnt": {"link": "learnt"}}
TERMS = {
    "trees": [],
    "built in": [Groups("shop", slopes=["a"]), Linear(["c"]), Smooth(n_knots=10)],
    "own": [Wave("a")],
    "shaped": [Forest("a", n_trees=3), Forest(columns=["shop"], n_trees=2), Monotone("b")],
}
TINY = {"n_trees": 5, "n_burn": 12, "n_draws": 6}


def answers(model):
    if isinstance(model, CPBARTClassifier):
        return model.predict_proba(FRAME[:8])
    dist = model.predict_dist(FRAME[:8])
    if isinstance(model, JointCPBART):
        return dist.rvs(3, 0)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*below the least value")
        return dist.restricted_mean(0.8)


def assert_travels(response, tmp_path, own_terms=None, **settings):
    estimator, y = RESPONSES[response]
    model = fit(FRAME, y, WEIGHTS, estimator, **TINY, **settings)
    assert np.isfinite(answers(model)).all()
    model.save(tmp_path / "model", training_data=True)
    own_marginal = model.marginal_ if isinstance(model.get_params().get("marginal"), Line) else None
    copies = [
        estimator.load(tmp_path / "model", terms=own_terms, marginal=own_marginal),
        pickle.loads(pickle.dumps(model)),
    ]
    for copy in copies:
        assert_array_equal(answers(copy), answers(model))
        assert copy.summary() == model.summary()
    resumed = model.resume(4)
    for copy in copies:
        assert_equal(copy.resume(4).posterior_, resumed.posterior_)
        assert_array_equal(answers(copy), answers(resumed))


@pytest.mark.slow
@pytest.mark.parametrize(("response", "model", "terms"), list(product(KINDS, MODELS, TERMS)))
def test_it_saves_and_resumes_or_is_refused_by_name(response, model, terms, tmp_path):
    settings = {"terms": TERMS[terms], **MODELS[model]}
    if response in GAUSSIAN_ONLY and model != "gaussian":
        with pytest.raises(ValueError, match=f"must be .*; got '{model}'"):
            assert_travels(response, tmp_path, **settings)
    elif (response, terms) == ("unordered", "shaped"):
        with pytest.raises(ValueError, match="Monotone needs two classes or ordered ones"):
            assert_travels(response, tmp_path, **settings)
        assert_travels(response, tmp_path, terms=TERMS[terms][:2])
    else:
        assert_travels(response, tmp_path, TERMS["own"] if terms == "own" else None, **settings)


@pytest.mark.slow
@pytest.mark.parametrize("marginal", ["kde", "empirical", stats.logistic, stats.norm(0.5, 1)])
@pytest.mark.parametrize(
    ("response", "copula"),
    [("zeros", "auto"), ("censored", "auto"), ("joint", "gaussian"), ("missing", "gaussian")],
)
def test_with_every_kind_of_marginal(response, copula, marginal, tmp_path):
    assert_travels(response, tmp_path, copula=copula, marginal=marginal, terms=[Groups("shop")])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("response", "model", "terms"),
    [
        (response, model, terms)
        for response, model, terms in product(BY_ROW, MODELS, TERMS)
        if model == "gaussian" or (response not in GAUSSIAN_ONLY and terms == "built in")
    ],
)
def test_with_a_marginal_that_depends_on_the_row(response, model, terms, tmp_path):
    settings = {"terms": TERMS[terms], "marginal": BY_ROW[response], **MODELS[model]}
    assert_travels(response, tmp_path, TERMS["own"] if terms == "own" else None, **settings)


def inspected(model):
    """Every answer of `inspection` and of joint samples, as one list."""
    which = {"response": 1} if isinstance(model, JointCPBART) else {}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", category=ExtrapolationWarning)
        warnings.filterwarnings("ignore", "The marginal reads|The two values lack overlap")
        effects = inspection.contrast(model, FRAME[:4], "shop", ("shop 1", "shop 2"), **which)
        explained = inspection.shapley(model, FRAME[:2], FRAME[2:4], n_permutations=2, **which)
        leaves = np.nan_to_num(inspection.trees(model, 3, **which)["value"])
        found = [effects.draws, explained.values, leaves, inspection.terms(model, **which)["low"]]
        if not isinstance(model, CPBARTClassifier):
            found.append(model.predict_dist(FRAME[:4]).draws.rvs(0))
        if isinstance(model, JointCPBART):
            given = model.predict_dist(FRAME[:4]).given(np.tile([0.2, np.nan], (4, 1)))
            found += [given.mean(), given.draws.rvs(0)]
    if model.copula == "gaussian":
        return [*found, inspection.correlation(model, FRAME[:4], **which)]
    with pytest.raises(ValueError, match="correlation needs one model with copula='gaussian'"):
        inspection.correlation(model, FRAME[:4], **which)
    return found


@pytest.mark.slow
@pytest.mark.parametrize(
    ("response", "model", "is_by_row"),
    [
        (response, model, is_by_row)
        for response, model, is_by_row in product(RESPONSES, MODELS, (False, True))
        if (response in BY_ROW if is_by_row else response in KINDS)
        and (model == "gaussian" or response not in GAUSSIAN_ONLY)
    ],
)
def test_it_can_be_questioned_and_so_can_its_file(response, model, is_by_row, tmp_path):
    estimator, y = RESPONSES[response]
    own_terms = TERMS["own"]
    settings = {**TINY, **MODELS[model], "terms": TERMS["built in"] + own_terms}
    settings["terms"].append(Forest("b", n_trees=2))
    settings |= {"marginal": BY_ROW[response]} if is_by_row else {}
    fitted = fit(FRAME, y, WEIGHTS, estimator, **settings)
    found = inspected(fitted)
    assert all(np.isfinite(own).all() and np.any(own) for own in found[2:])
    assert all(np.isfinite(own).all() for own in found[:2])
    fitted.save(tmp_path / "model")
    own_marginal = fitted.marginal_ if isinstance(settings.get("marginal"), Line) else None
    loaded = estimator.load(tmp_path / "model", terms=own_terms, marginal=own_marginal)
    assert_equal(inspected(loaded), found)


def test_resuming_gives_the_predictions_of_one_longer_run_with_wide_atoms():
    settings = {**TINY, "marginal": BY_ROW["counts"]}
    longer = fit(FRAME, RESPONSES["counts"][1], **{**settings, "n_draws": 10})
    resumed = fit(FRAME, RESPONSES["counts"][1], **settings).resume(4)
    assert_array_equal(answers(resumed), answers(longer))


@pytest.mark.parametrize(
    ("response", "terms"),
    [*product(KINDS, ["built in"]), *product(["plain", "censored", "joint"], ["shaped"])],
)
def test_resuming_gives_the_draws_of_one_longer_run(response, terms):
    estimator, y = RESPONSES[response]
    settings = {**TINY, "terms": TERMS[terms], "estimator": estimator}
    longer = fit(FRAME, y, **{**settings, "n_draws": 10})
    assert_equal(fit(FRAME, y, **settings).resume(4).posterior_, longer.posterior_)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::cpbart.ExtrapolationWarning")
def test_on_a_dask_cluster():
    import dask.dataframe
    from distributed import Client

    local = {"processes": False, "protocol": "tcp", "host": "127.0.0.1"}
    parts = dask.dataframe.from_pandas(FRAME, npartitions=3)
    with Client(n_workers=2, dashboard_address="127.0.0.1:0", **local):
        for response, (estimator, y) in RESPONSES.items():
            copula = "gaussian" if response in GAUSSIAN_ONLY else "auto"
            settings = {**TINY, "copula": copula, "terms": [Groups("shop"), Wave("a")]}
            settings["terms"].append(Forest("c") if response == "unordered" else Monotone("b"))
            settings["terms"] += [Forest("a", n_trees=2)] * (response in ("plain", "joint"))
            if response not in KINDS:
                settings["marginal"] = BY_ROW[response]
            here = fit(FRAME, y, WEIGHTS, estimator, **settings)
            with joblib.parallel_config(backend="dask"):
                there = fit(parts, y, WEIGHTS, estimator, **settings)
            assert_equal(there.posterior_, here.posterior_)
            assert_array_equal(there.predict(parts).compute(), here.predict(FRAME))

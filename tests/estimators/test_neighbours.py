"""What scikit-learn, scikit-survival, ArviZ, SciPy and Dask expect of the estimators."""

import os
import pickle

import arviz
import dask.dataframe
import numpy as np
import pandas as pd
import polars as pl
import pytest
import sklearn
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats
from sklearn.exceptions import DataConversionWarning
from sklearn.metrics import accuracy_score
from sklearn.model_selection import ValidationCurveDisplay
from sklearn.utils.class_weight import compute_sample_weight

from cpbart import CPBART, CPBARTClassifier, JointCPBART, censored, scoring
from cpbart._utils import memory
from cpbart.copulas import Noise, Stack
from cpbart.marginals import Auto
from cpbart.terms import Basis, Groups, Linear, Smooth
from helpers import SHORT, fit, table
from own_code import Variant, draw_trees

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
X, Y = table()
BOTH = np.c_[Y, X[:, 2] + table(seed=1)[1]]
ENDS = np.random.default_rng(0).exponential(4, len(Y))
LIVES = np.rec.fromarrays([np.exp(Y) < ENDS, np.minimum(np.exp(Y), ENDS)], names="event,time")
TINY = {"n_burn": 10, "n_draws": 5}


def classify(y, sample_weight=None, **settings):
    return fit(X, y, sample_weight, estimator=CPBARTClassifier, **settings)


def pointwise(model, y):
    logs = model.to_arviz(X, y)["log_likelihood"]["y"].to_numpy()
    return logs.reshape(-1, len(X))


def log_mean(logs):
    return special.logsumexp(logs, axis=0) - np.log(len(logs))


# Responses and labels.


@pytest.mark.parametrize("labels", [[2024, 2025], [0, 1], [1, 0], [("a", 1), ("a", 2)], ["a", 7]])
def test_responses_are_matched_by_labels_of_any_type(labels, tmp_path):
    frame = pd.DataFrame(BOTH, columns=labels)
    fit(X, frame, estimator=JointCPBART, **TINY).save(tmp_path / "model")
    model = JointCPBART.load(tmp_path / "model")
    assert model.score(X, frame.iloc[:, ::-1]) == model.score(X, BOTH)
    dist = model.predict_dist(X)
    assert_array_equal(dist.logpdf(frame.iloc[:, ::-1]), dist.logpdf(BOTH))


def test_a_response_of_another_label_is_refused():
    model = fit(X, pd.DataFrame(BOTH, columns=[2024, 2025]), estimator=JointCPBART, **TINY)
    with pytest.raises(ValueError, match=r"y lacks the columns \['2024'\]"):
        model.score(X, pd.DataFrame(BOTH, columns=[2025, 2026]))


@pytest.mark.parametrize("estimator", [JointCPBART, CPBARTClassifier])
@pytest.mark.parametrize("y", [LIVES, censored(Y, Y + 1)])
def test_only_the_regressor_takes_a_censored_response(estimator, y):
    with pytest.raises(ValueError, match="censored"):
        fit(X, y, estimator=estimator)


def test_a_frame_of_one_column_keeps_the_order_of_its_classes():
    names = ["low", "mid", "high"]
    labels = pd.cut(Y, 3, labels=names)
    in_polars = pl.Series(list(labels), dtype=pl.Enum(names))
    for frame in (pd.DataFrame({"y": labels}), in_polars.to_frame()):
        with pytest.warns(DataConversionWarning):
            assert classify(frame, **TINY).summary()["Classes"] == "low < mid < high"


def test_a_masked_label_is_missing():
    with pytest.raises(ValueError, match="missing label, first at row 3"):
        classify(np.ma.masked_array(Y > 0, np.arange(len(Y)) == 3))


def test_any_labels_that_fit_can_be_scored():
    labels = pd.cut(pd.Series(Y), 3)
    model = classify(labels)
    predicted = labels.cat.categories.get_indexer(model.predict(X))
    expected = accuracy_score(labels.cat.codes, predicted, sample_weight=ENDS)
    assert model.score(X, labels, ENDS) == pytest.approx(expected)
    with pytest.raises(ValueError, match="none of the classes"):
        model.score(X, labels.cat.codes)


# The classifier.


@pytest.mark.parametrize("class_weight", ["balanced", {0: 3, 2: 0.5}])
@pytest.mark.parametrize("weighting", ["counts", "relative"])
def test_class_weights_are_scikit_learns(class_weight, weighting, tmp_path):
    y = np.digitize(Y, [0, 1])
    model = classify(y, class_weight=class_weight, weighting=weighting, **TINY)
    by_row = classify(y, compute_sample_weight(class_weight, y), weighting=weighting, **TINY)
    assert_allclose(model.predict_proba(X[:9]), by_row.predict_proba(X[:9]), atol=1e-4)
    model.save(tmp_path / "model")
    for again in (CPBARTClassifier.load(tmp_path / "model"), pickle.loads(pickle.dumps(model))):
        assert again.class_weight == class_weight


@pytest.mark.parametrize("weighting", ["counts", "relative"])
def test_a_class_of_no_weight_is_left_out_by_name(weighting):
    y = np.array(["low", "middle", "high"])[np.digitize(Y, [0, 1])]
    with pytest.warns(UserWarning, match=r"class_weight is 0 for \['middle'\]"):
        model = classify(y, class_weight={"middle": 0}, weighting=weighting, **TINY)
    by_row = classify(y, (y != "middle").astype(float), weighting=weighting, **TINY)
    assert_allclose(model.predict_proba(X[:9]), by_row.predict_proba(X[:9]), atol=1e-4)
    with pytest.raises(ValueError, match=r"'middle' at row \d+.*no weight"):
        model.to_arviz(X, y)


def test_class_weights_are_never_counts():
    y = Y > 1
    weights = np.where(y, 50, 1)
    effective = weights.sum() ** 2 / (weights**2).sum()
    summary = classify(y, class_weight={True: 50}, **TINY).summary()
    assert f"{effective:.0f} effective rows" in summary["Data"]


@pytest.mark.parametrize("bad", ["even", {"yes": 2}, {True: -1}, {True: 0}, [1, 2]])
def test_bad_class_weights_are_named(bad):
    with pytest.raises(ValueError, match="class_weight"):
        classify(Y > 0, class_weight=bad)


@pytest.mark.parametrize("y", [Y > 0, np.digitize(Y, [0, 1]), pd.cut(Y, 3, labels=list("cba"))])
def test_a_classifiers_log_likelihoods_average_to_its_probabilities(y):
    model = classify(y)
    expected = model.predict_log_proba(X)[np.asarray(y)[:, None] == model.classes_]
    assert_allclose(log_mean(pointwise(model, y)), expected, atol=1e-6)


# Several responses.


def test_joint_log_likelihoods_average_to_the_joint_density():
    y = np.c_[BOTH, table("counts")[1], table("zeros", seed=2)[1]]
    y[3, 0] = np.nan
    model = fit(X, y, estimator=JointCPBART)
    assert_allclose(log_mean(pointwise(model, y)), model.predict_dist(X).logpdf(y), atol=0.02)


def test_joint_quantiles_are_each_responses_own():
    model = fit(X, BOTH, estimator=JointCPBART, **TINY)
    quantiles = model.predict(X[:4], quantiles=[0.1, 0.5, 0.9])
    for k, dist in enumerate(model.predict_dist(X[:4]).marginals):
        assert_allclose(dist.cdf(quantiles[:, k].T).T, [[0.1, 0.5, 0.9]] * 4, atol=1e-4)
    lazy = model.predict(dask.dataframe.from_array(X[:4], chunksize=2), quantiles=0.5)
    assert_array_equal(lazy.compute(scheduler="synchronous"), quantiles[:, :, 1])


# ArviZ.


def test_a_stacks_models_are_not_chains_of_one():
    model = fit(X, Y, copula=Stack([{"n_trees": 3}, {"n_trees": 40}]), n_chains=5)
    draws = model.to_arviz()
    assert "c" not in draws
    assert_array_equal(draws["c (model 1)"], model.posterior_["c"][3:])
    assert float(arviz.rhat(draws)["c (model 1)"]) == pytest.approx(
        model.diagnostics().rhat["model 1: c"], abs=0.01
    )
    assert_allclose(pointwise(model, Y), model.predict_dist(X).draws.logpdf(Y), atol=1e-9)


@pytest.mark.filterwarnings("ignore:Estimated shape parameter")
@pytest.mark.parametrize("copula", ["gaussian", "auto"])
def test_rows_that_are_all_but_certain_leave_the_loo_finite(copula):
    lives = LIVES.copy()
    lives[:5] = (False, 1e-4)
    loo = arviz.loo(fit(X, lives, copula=copula, n_draws=200).to_arviz(X, lives), pointwise=True)
    assert np.isfinite(loo.elpd_loo if hasattr(loo, "elpd_loo") else loo.elpd)


@pytest.mark.parametrize("name", ["loan_acceptance", "draw", "first\nsecond " * 12])
def test_a_name_is_only_a_name(name):
    frame = pd.DataFrame({"x": X[:, 0], name: np.resize(list("abcd"), len(X))})
    responses = pd.DataFrame(BOTH, columns=[name, "other"])
    model = fit(frame, responses, estimator=JointCPBART, terms=[Groups(name)])
    assert any(draws.shape[2:] == (4, 2) for draws in model.to_arviz().values())
    assert not any(rate.endswith("loan") for rate in model.diagnostics().acceptance)
    assert len(repr(model.columns_).splitlines()) == 3
    assert len(repr(model.summary()).splitlines()) < 25
    advice = repr(model.diagnostics()).partition("Acceptance")[2]
    assert max(map(len, f"{model.summary()}\n{advice}".splitlines())) <= 80


# scikit-survival.


def test_survival_functions_serve_scikit_survival():
    metrics = pytest.importorskip("sksurv.metrics")
    times = [0.3, 0.6, 1.0, 2.0]
    scorer = metrics.as_integrated_brier_score_scorer(CPBART(**SHORT), times=times).fit(X, LIVES)
    model = scorer.estimator_
    dist = model.predict_dist(X)
    assert scorer.score(X, LIVES) == pytest.approx(
        -scoring.integrated_brier_score(LIVES, dist, times)
    )
    functions = model.predict_survival_function(X)
    for time in (0.5, 1.5):
        assert functions[77](time) == pytest.approx(dist.sf(time)[77])
    assert_allclose(functions[40].y, model.predict_survival_function(X, return_array=True)[40])
    assert functions[0].x[-1] <= LIVES.time[LIVES.event].max()


# SciPy's distributions and fitted marginals as baselines.


def test_a_baseline_keeps_the_far_tails_of_censored_rows():
    y = censored([50, -np.inf], [np.inf, -45])
    for distribution in (stats.norm(), stats.Normal()):
        assert scoring.log_score(y, distribution) == pytest.approx(
            -stats.norm.logsf([50, 45]).mean()
        )


@pytest.mark.skipif(not hasattr(stats, "Binomial"), reason="new in SciPy 1.16")
def test_both_kinds_of_discrete_baseline_agree():
    y = censored([2, 2.5, 4, -np.inf], [2, np.inf, 6.5, 3])
    new, old = stats.Binomial(n=10, p=0.4), stats.binom(10, 0.4)
    assert scoring.log_score(y, new) == pytest.approx(scoring.log_score(y, old))
    assert_allclose(*(scoring.pit(y, distribution, random_state=0) for distribution in (new, old)))
    expected = [old.pmf(2), old.sf(2), old.cdf(6) - old.cdf(3), old.cdf(3)]
    assert scoring.log_score(y, old) == pytest.approx(-np.log(expected).mean())


def test_a_marginal_as_a_baseline_scores_an_atom_by_its_mass():
    y = table("zeros")[1]
    assert scoring.log_score([0.0], Auto().fit(y)) == pytest.approx(-np.log(np.mean(y == 0)), 0.02)


# scikit-learn and Dask.


def test_a_scorer_names_the_axis_of_a_curve():
    display = ValidationCurveDisplay.from_estimator(
        CPBART(**SHORT | TINY),
        X,
        Y,
        param_name="n_trees",
        param_range=[2, 4],
        cv=2,
        scoring=scoring.crps_scorer,
    )
    assert display.ax_.get_ylabel() == "Negative crps"


def test_a_request_for_weights_changes_the_scorer_itself():
    scorer = scoring.pinball_scorer(0.5)
    with sklearn.config_context(enable_metadata_routing=True):
        assert scorer.set_score_request(sample_weight="other") is scorer
        assert scorer.get_metadata_routing().score.requests == {"sample_weight": "other"}


@pytest.mark.parametrize(
    ("estimator", "y"), [(CPBART, Y), (CPBARTClassifier, Y > 0), (JointCPBART, BOTH)]
)
def test_a_dask_frame_is_scored(estimator, y):
    model = fit(X, y, estimator=estimator, **TINY)
    with dask.config.set(scheduler="synchronous"):
        assert model.score(dask.dataframe.from_array(X, chunksize=70), y) == model.score(X, y)


@pytest.mark.parametrize("listed", [np.array, pd.Index, pd.Series])
def test_a_terms_columns_may_be_any_array(listed):
    given, plain = (
        fit(X, Y, copula="auto", terms=[Smooth(own([0, 1])), Linear(own([1, 2]))], **TINY)
        for own in (listed, list)
    )
    assert_array_equal(given.predict(X[:3]), plain.predict(X[:3]))


def test_a_default_linear_term_takes_the_columns_of_fewest_levels():
    rng = np.random.default_rng(0)
    codes = np.c_[rng.integers(3, size=(len(X), 5)), rng.integers(15, size=(len(X), 150))]
    model = fit(pd.DataFrame(codes).astype("category"), Y > 0, estimator=CPBARTClassifier, **TINY)
    assert model.posterior_["linear"].shape[2] == 5 * 3


# Files and memory.


def test_save_replaces_only_a_file_that_it_may_write(tmp_path):
    model = fit(X, Y, **TINY)
    with pytest.raises(IsADirectoryError, match="path"):
        model.save(tmp_path)
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(OSError, match="pipe"):
        model.save(tmp_path / "pipe")
    kept = tmp_path / "kept"
    kept.write_text("precious")
    kept.chmod(0o444)
    if not os.access(kept, os.W_OK):  # the superuser may
        with pytest.raises(PermissionError):
            model.save(kept)


def test_the_memory_of_all_the_models_and_classes_is_added_up(monkeypatch):
    monkeypatch.setattr(memory, "memory_size", lambda: 5e8)
    settings = {"n_draws": 30_000, "n_trees": 75, "n_chains": 1}  # about 0.17 GB
    with pytest.raises(MemoryError, match="of 4 models"):
        fit(X, Y, copula=Stack([{}] * 4), **settings)
    with pytest.raises(MemoryError, match="for 10 classes") as caught:
        classify(np.arange(len(X)) % 10, **settings)
    assert "n_chains=" not in str(caught.value)


def test_the_memory_of_a_terms_features_is_counted(monkeypatch):
    monkeypatch.setattr(memory, "memory_size", lambda: 2e8)
    frame = pd.DataFrame(np.random.default_rng(0).integers(50, size=(20_000, 30)))
    with pytest.raises(MemoryError):
        fit(frame.astype("category"), frame[0], terms=[Linear()], **TINY)


@pytest.mark.parametrize(
    "copula",
    ["gaussian", Stack([{}, {}]), Variant(Noise(), draw_trees)],
    ids=["built in", "stack", "own"],
)
def test_features_too_large_for_memory_are_refused_before_they_are_made(copula, monkeypatch):
    asked = []

    class Wide:
        columns = (0,)

        def learn(self, data):
            return {}

        def effects(self, constants, X):
            asked.append(len(X))
            return {"wide": Basis(np.tile(X, 2000))}

    monkeypatch.setattr(memory, "memory_size", lambda: 2e8)
    rows, y = np.random.default_rng(0).normal(size=(2, 20_000))
    with pytest.raises(MemoryError):
        fit(rows[:, None], y, terms=[Wide()], copula=copula, **TINY)
    assert max(asked) < 100

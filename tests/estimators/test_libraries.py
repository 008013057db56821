"""What SciPy, scikit-learn and Dask expect of us."""

import copy
import pickle

import numpy as np
import pandas as pd
import pytest
import sklearn
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.base import clone
from sklearn.model_selection import cross_validate
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from cpbart import CPBART, scoring
from cpbart._utils import memory
from helpers import SHORT, fit, table

X, Y = table()
pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")


def test_a_new_style_distribution_keeps_its_parameters():
    model = fit(X, Y + 7, marginal=stats.Normal(mu=7.2, sigma=0.9))
    assert_array_equal(pickle.loads(pickle.dumps(model)).predict(X[:3]), model.predict(X[:3]))
    assert_array_equal(clone(model).fit(X, Y + 7).predict(X[:3]), model.predict(X[:3]))


def test_a_frozen_marginal_that_misses_the_data_is_reported():
    with pytest.warns(UserWarning, match="marginal misses the data"):
        fit(X, Y + 4, marginal=stats.norm())


def test_a_pipeline_passes_on_quantiles_and_the_standard_deviation():
    pipeline = make_pipeline(StandardScaler(), CPBART(**SHORT)).fit(X, Y)
    dist = pipeline[-1].predict_dist(pipeline[0].transform(X[:4]))
    assert_array_equal(pipeline.predict(X[:4], quantiles=[0.1, 0.9]).T, dist.ppf([[0.1], [0.9]]))
    assert_array_equal(pipeline.predict(X[:4], return_std=True), [dist.mean(), dist.std()])


def test_scorers_take_routed_weights():
    weights = np.random.default_rng(0).random(len(Y))
    with sklearn.config_context(enable_metadata_routing=True):
        model = CPBART(**SHORT).set_fit_request(sample_weight=False)
        options = {"cv": [np.arange(200).reshape(2, 100)], "params": {"sample_weight": weights}}
        scores = cross_validate(model, X, Y, scoring=scoring.crps_scorer, **options)
    losses = fit(X[:100], Y[:100]).predict_dist(X[100:]).crps(Y[100:])
    assert_allclose(-scores["test_score"], np.average(losses, weights=weights[100:]))


def test_a_scorers_pickle_names_no_private_module():
    pickled = pickle.dumps(scoring.pinball_scorer(0.9))
    assert b"scoring._" not in pickled
    assert pickle.loads(pickled) == scoring.pinball_scorer(0.9)


def test_a_lazy_prediction_ignores_a_later_refit():
    import dask.dataframe

    frame = pd.DataFrame(X, columns=list("abc"))
    model = fit(frame, Y)
    expected = model.predict(frame)
    lazy = model.predict(dask.dataframe.from_pandas(frame, npartitions=2))
    model.fit(frame, -Y)
    assert_array_equal(lazy.compute(), expected)


def test_the_memory_check_finds_the_limit_of_an_outer_control_group(tmp_path, monkeypatch):
    (tmp_path / "outer" / "inner").mkdir(parents=True)
    (tmp_path / "outer" / "memory.max").write_text("200000000")
    (tmp_path / "outer" / "inner" / "memory.max").write_text("max")
    (tmp_path / "own").write_text("0::/outer/inner\n")
    monkeypatch.setattr(memory, "_CGROUP_ROOT", tmp_path)
    monkeypatch.setattr(memory, "_OWN_CGROUPS", tmp_path / "own")
    with pytest.raises(MemoryError, match=r"there is 0\.2 GB"):
        fit(X, Y, n_draws=200_000)


def test_the_names_of_the_columns_can_be_cleared_as_shap_does():
    X, y = table()
    frame = pd.DataFrame(X, columns=list("abc"))
    model = fit(frame, y)
    cleared = copy.deepcopy(model)
    cleared.feature_names_in_ = None
    assert (cleared.predict(X[:5]) == model.predict(frame[:5])).all()
    assert list(model.feature_names_in_) == ["a", "b", "c"]
    with pytest.raises(ValueError, match=r"pandas\.DataFrame\(X\)"):
        model.predict(frame[:2].to_dict("records"))

"""What `save` and `load` refuse, and older files that hold less than the fixtures do."""

import json
import pickle
import zipfile
from copy import deepcopy

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.frozen import FrozenEstimator

from cpbart import CPBART, CPBARTClassifier
from cpbart._io import archive
from cpbart.copulas import Heteroscedastic, Noise, draw_c
from cpbart.terms import Linear
from helpers import fit, table
from own_code import Logistic, Variant, Wave, draw_trees
from saved_models import ROWS, SAVED, predictions

X, Y = table(n=60)
TINY = {"n_burn": 10, "n_draws": 4}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "model"


@pytest.mark.parametrize(
    ("target", "error"),
    [(3, TypeError), ("{}/", IsADirectoryError), ("{}/nowhere/model", FileNotFoundError)],
)
def test_a_bad_path_is_named(target, error, tmp_path):
    with pytest.raises(error, match="path"):
        fit(X, Y, **TINY).save(target if target == 3 else target.format(tmp_path))


def test_what_a_file_cannot_hold_is_refused_or_left_out(path):
    fit(X, Y, random_state=np.random.default_rng(0), **TINY).save(path)
    loaded = CPBART.load(path)
    assert loaded.random_state is None
    with pytest.raises(ValueError, match="loaded without its training table"):
        loaded.save(path, training_data=True)
    with pytest.raises(ValueError, match=r"Interval.*Use pickle"):
        fit(X, pd.cut(Y, 2), None, CPBARTClassifier, **TINY).save(path)


@pytest.mark.parametrize(
    "own", [{"marginal": Logistic()}, {"copula": "gaussian"}, {"terms": [Linear()]}]
)
def test_code_that_the_file_does_not_need_is_refused(own, path):
    fit(X, Y, **TINY).save(path)
    with pytest.raises(ValueError, match=f"{next(iter(own))} is only for your own"):
        CPBART.load(path, **own)


def test_a_model_without_its_code_or_its_table_still_describes_itself(path):
    model = fit(X, Y, copula=Variant(Noise(), draw_trees, draw_c), **TINY)
    model.save(path)
    loaded = CPBART.load(path)
    assert loaded.summary()["Copula"] == "your own"
    assert "Variant, whose code was not handed to load" in repr(loaded.copula)
    assert_array_equal(loaded.feature_importances_, model.feature_importances_)


def test_a_term_is_known_by_its_column_beside_one_that_the_table_lacks(path):
    model = fit(X, Y, terms=[Wave(1)], **TINY)
    model.save(path)
    assert CPBART.load(path, terms=[Wave("town"), Wave(1)]).terms[0].columns == [1]


@pytest.mark.parametrize(
    "marginal",
    [FrozenEstimator(Logistic().fit(Y)), stats.rv_histogram(np.histogram(np.r_[Y, -5, 5]))],
    ids=["frozen", "built in SciPy"],
)
def test_a_marginal_that_needs_no_fit_is_handed_back_as_it_was_given(marginal, path):
    model = fit(X, Y, marginal=marginal, **TINY)
    model.save(path)
    loaded = CPBART.load(path, marginal=marginal)
    assert_array_equal(loaded.predict(X[:3]), model.predict(X[:3]))
    assert_array_equal(loaded.fit(X, Y).predict(X[:3]), model.predict(X[:3]))


def test_an_unfitted_estimator_pickles_and_so_did_that_of_the_first_release():
    assert (
        pickle.loads(pickle.dumps(CPBART(n_trees=7))).get_params() == CPBART(n_trees=7).get_params()
    )
    old = CPBART.__new__(CPBART)
    old.__setstate__({"n_trees": 7})
    assert (old.n_trees, old.weighting, old.link) == (7, "counts", "copula")


def test_noise_with_a_variance_forest_pickles():
    noise = Heteroscedastic(n_variance_trees=7, variance_spread=2.0).noise
    copy = pickle.loads(pickle.dumps(noise))
    # At a signal whose tables the copy must build for itself.
    assert_array_equal(copy.marginal(30.0).cdf([1.0, 9.0]), noise.marginal(30.0).cdf([1.0, 9.0]))


RUN = ("model", "outputs", 0, "runs", 0)
DAMAGE = {
    "another format": (("format",), "other"),
    "unknown kind": (("arguments", "a"), {"$": "pickle"}),
    "weights of its models": (("model", "outputs", 0, "weights"), [0.5]),
    "do not match its settings": ((*RUN, "settings", "n_chains"), 3),
    "do not end at its last draw": ((*RUN, "settings", "n_burn"), 9),
    "lacks the tables": ((*RUN, "posterior", "grids"), {}),
    "number of trees": ((*RUN, "posterior", "forests", "mean", "n_trees"), 0),
    "links do not rise": ((*RUN, "posterior", "learnt_links"), [[[0, 1], [1, 0]]] * 2),
    "pseudo-response do not rise": ((*RUN, "pseudo_quantiles"), [list(range(257, 0, -1))] * 2),
}


@pytest.mark.parametrize("message", DAMAGE)
def test_a_header_that_contradicts_itself_is_refused(message, path):
    fit(X, Y, copula="student_t", link="learnt", **TINY).save(path, training_data=True)
    _, header, arrays = archive.read(path)
    (*keys, last), value = DAMAGE[message]
    entry = header
    for key in keys:
        entry = entry[key]
    entry[last] = value
    archive.write(path, header, arrays)
    with pytest.raises(ValueError, match=f"damaged.*{message}"):
        CPBART.load(path)


def test_a_swap_says_when_an_older_file_lacks_the_course_of_its_link(path):
    fit(X, Y.clip(0), link="learnt", **TINY).save(path)
    _, header, arrays = archive.read(path)
    del header["model"]["outputs"][0]["runs"][0]["pseudo_quantiles"]
    archive.write(path, header, arrays)
    with pytest.warns(UserWarning, match="does not say how its learnt link runs"):
        CPBART.load(path).with_marginal(stats.gamma(2))


def format_1(name, path, change=lambda header: None):
    """A fixture as `save` wrote it by default, without its training table."""
    with (
        zipfile.ZipFile(SAVED / f"format-1-{name}.cpbart") as old,
        zipfile.ZipFile(path, "w") as new,
    ):
        for member in old.namelist():
            content = old.read(member)
            if member == "model.json":
                change(header := json.loads(content))
                content = json.dumps(header)
            if not member.startswith("training/"):
                new.writestr(member, content)
    return path


def test_format_1_opens_without_its_training_table(path):
    model = CPBART.load(format_1("heteroscedastic", path))
    expected = np.loadtxt(SAVED / "format-1-heteroscedastic.txt")
    assert_allclose(predictions(model), expected, rtol=1e-4, atol=1e-5)
    assert model.summary()["Data"].startswith("80 effective rows")
    assert model.feature_importances_.sum() == pytest.approx(1)
    assert np.isnan(model.columns_["gaps"][0])
    with pytest.warns(UserWarning, match="'a'.*does not say whether training had any"):
        model.predict(ROWS[:2].assign(a=np.nan))


def test_format_1_keeps_a_tuple_and_takes_a_marginal_of_the_users(path):
    whole = CPBART.load(SAVED / "format-1-student_t.cpbart")

    def with_bounds(header):
        kde = {"class": "KDE", "keywords": {"bounds": {"tuple": [0, None]}}}
        header["arguments"]["marginal"] = kde

    assert CPBART.load(format_1("student_t", path, with_bounds)).marginal.bounds == (0, None)
    format_1("student_t", path, lambda header: header.update(marginal={"own": "Mine"}))
    with pytest.raises(ValueError, match="a Mine"):
        CPBART.load(path)
    loaded = CPBART.load(path, marginal=deepcopy(whole.marginal_))
    assert_array_equal(predictions(loaded), predictions(whole))

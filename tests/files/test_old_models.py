"""Never write the files in saved/ again: they stand for the models that users have saved."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone

from cpbart import CPBART, CPBARTClassifier, JointCPBART
from cpbart._io import archive, versions
from own_code import Wave
from saved_models import SAVED, predictions, results

every_format_1_file = pytest.mark.parametrize("name", ["gaussian", "heteroscedastic", "student_t"])


@every_format_1_file
def test_files_of_format_1_still_open(name):
    model = CPBART.load(SAVED / f"format-1-{name}.cpbart")
    expected = np.loadtxt(SAVED / f"format-1-{name}.txt")
    assert_allclose(predictions(model), expected, rtol=1e-4, atol=1e-5)


@every_format_1_file
def test_they_resume_as_they_did_in_the_release_that_wrote_them(name, tmp_path):
    CPBART.load(SAVED / f"format-1-{name}.cpbart").save(tmp_path / "new", training_data=True)
    expected = np.loadtxt(SAVED / f"format-1-{name}-resumed.txt")
    for path in (SAVED / f"format-1-{name}.cpbart", tmp_path / "new"):
        model = CPBART.load(path).resume(3)
        found = np.r_[model.posterior_["c"].ravel(), predictions(model).ravel()]
        assert_allclose(found, expected, rtol=1e-3, atol=1e-4)


FORMAT_2 = {
    "weighted": CPBART,
    "auto": CPBART,
    "censored": CPBART,
    "own-term": CPBART,
    "joint": JointCPBART,
    "ordinal": CPBARTClassifier,
    "unordered": CPBARTClassifier,
}


def assert_opens_whole(model, name):
    """It predicts as it did, and its chains go on from where they stopped."""
    assert_allclose(results(model), np.loadtxt(SAVED / f"{name}.txt"), rtol=1e-4, atol=1e-5)
    expected = np.loadtxt(SAVED / f"{name}-resumed.txt")
    assert_allclose(results(model.resume(2)), expected, rtol=2e-3, atol=2e-4)


@pytest.mark.parametrize("name", FORMAT_2)
def test_files_of_format_2_still_open(name):
    own = {"terms": [Wave("a")]} if name == "own-term" else {}
    model = FORMAT_2[name].load(SAVED / f"format-2-{name}.cpbart", **own)
    assert_opens_whole(model, f"format-2-{name}")


@pytest.mark.parametrize("name", ["stack", "own-code", "joint", "unordered"])
def test_pickles_of_version_2_still_open(name):
    model = pickle.loads((SAVED / f"pickle-2-{name}.pickle").read_bytes())
    assert_opens_whole(model, f"pickle-2-{name}")


FORMAT_3 = dict.fromkeys(["auto", "censored", "detected", "glm", "neighbours", "shapes"], CPBART)
FORMAT_3 |= {"joint": JointCPBART, "ordinal": CPBARTClassifier}


@pytest.mark.filterwarnings("ignore::cpbart.ExtrapolationWarning")
@pytest.mark.parametrize("name", FORMAT_3)
def test_files_of_format_3_still_open(name):
    model = FORMAT_3[name].load(SAVED / f"format-3-{name}.cpbart")
    if name == "detected":
        assert "strictly below their limit" in model.summary()["Censoring"]
    assert_opens_whole(model, f"format-3-{name}")


@pytest.mark.filterwarnings("ignore::cpbart.ExtrapolationWarning")
@pytest.mark.parametrize("name", ["glm", "missing", "packed"])
def test_pickles_of_version_3_still_open(name):
    model = pickle.loads((SAVED / f"pickle-3-{name}.pickle").read_bytes())
    assert_opens_whole(model, f"pickle-3-{name}")


def test_every_argument_since_format_1_has_a_value_for_old_files():
    in_format_1 = archive.read(SAVED / "format-1-gaussian.cpbart")[1]["arguments"]
    assert set(CPBART().get_params()) - set(in_format_1) == set(versions.ADDED_ARGUMENTS)


def test_an_argument_that_a_file_lacks_gives_the_old_behaviour(monkeypatch):
    class Later(CPBART):
        def __init__(self, *, novelty="new", **arguments):
            super().__init__(**arguments)
            self.novelty = novelty

    monkeypatch.setitem(versions.ADDED_ARGUMENTS, "novelty", "old")
    assert Later.load(SAVED / "format-1-gaussian.cpbart").novelty == "old"


def test_an_old_model_keeps_the_prior_that_it_was_fitted_with():
    for name in ("format-1-gaussian", "format-2-weighted"):
        model = CPBART.load(SAVED / f"{name}.cpbart")
        assert clone(model).b == pytest.approx(18 / (7 * model.n_trees))
        assert model.link == "copula"

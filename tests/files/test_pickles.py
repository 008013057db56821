import io
import pickle

import joblib
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import stats

from cpbart import CPBART
from cpbart.copulas import Heteroscedastic, Noise, draw_c
from cpbart.marginals import KDE
from helpers import fit
from own_code import Logistic, Variant, draw_trees
from saved_models import frame_and_response, predictions

X, Y = frame_and_response()
pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
MODELS = {
    "default": {},
    "built in": {"marginal": KDE(atoms=[0]).fit(Y), "copula": Heteroscedastic()},
    "scipy": {"marginal": stats.norm, "copula": "student_t"},
    "own": {"marginal": Logistic(), "copula": Variant(Noise(), draw_trees, draw_c)},
}


class Watchful(pickle.Unpickler):
    def find_class(self, module, name):
        assert not (module.startswith("cpbart") and "._" in f"{module}.{name}"), (module, name)
        return super().find_class(module, name)


@pytest.mark.parametrize("name", MODELS)
def test_a_pickle_names_only_public_classes_and_resumes(name):
    model = fit(X, Y, **MODELS[name])
    copy = Watchful(io.BytesIO(pickle.dumps(model))).load()
    assert_array_equal(predictions(copy), predictions(model))
    assert_array_equal(predictions(copy.resume(5)), predictions(model.resume(5)))


def test_joblib_may_map_the_arrays_read_only(tmp_path):
    model = fit(X, Y, 1 + np.arange(80) % 2, copula="student_t", weighting="relative")
    joblib.dump(model, tmp_path / "model")
    copy = joblib.load(tmp_path / "model", mmap_mode="r")
    assert_array_equal(predictions(copy.resume(5)), predictions(model.resume(5)))


def test_a_pickle_from_a_newer_release_says_so():
    with pytest.raises(ValueError, match="version 99, from a newer cpbart"):
        CPBART().__setstate__({"version": 99})

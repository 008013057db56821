import io
import pickle

import joblib
import numpy as np
import pytest
from numpy.testing import assert_array_equal, assert_equal
from scipy import stats

from cpbart import CPBART
from cpbart._io.packing import packed, unpacked
from cpbart._native.draws import shortened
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


def test_large_arrays_are_packed_without_loss():
    rng = np.random.default_rng(0)
    rounded = shortened(rng.standard_normal(30_000))
    arrays = {
        "rounded": rounded,
        "again": [rounded],
        "strided": rng.standard_normal((300, 200)).T[::2],
        "special": np.repeat([np.nan, -0.0, np.inf], 5000),
        "records": np.rec.fromarrays([np.arange(9000) % 7, rng.random(9000)]).view(np.ndarray),
        "text": np.array(["north", "south"] * 5000),
        "objects": np.array([None, "a"] * 5000),
    }
    copy = unpacked(pickle.loads(pickle.dumps(packed(arrays))))
    assert_equal(copy, arrays)
    assert all(copy[name].tobytes() == arrays[name].tobytes() for name in ("special", "records"))
    assert copy["again"][0] is copy["rounded"]
    assert len(pickle.dumps(packed({"a": rounded}))) < 0.7 * rounded.nbytes


def test_kept_values_are_rounded_to_the_nearest():
    values = np.random.default_rng(0).standard_normal(10_000) * np.logspace(-20, 20, 10_000)
    errors = shortened(values) / values - 1
    assert np.abs(errors).max() < 2e-5
    assert abs(errors.mean()) < 4 * stats.sem(errors) + 2**-24  # a tie of float32 goes outwards


def test_joblib_may_map_the_arrays_read_only(tmp_path):
    model = fit(X, Y, 1 + np.arange(80) % 2, copula="student_t", weighting="relative")
    joblib.dump(model, tmp_path / "model")
    copy = joblib.load(tmp_path / "model", mmap_mode="r")
    assert_array_equal(predictions(copy.resume(5)), predictions(model.resume(5)))


def test_a_pickle_from_a_newer_release_says_so():
    with pytest.raises(ValueError, match="version 99, from a newer cpbart"):
        CPBART().__setstate__({"version": 99})

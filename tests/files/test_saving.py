import json
import pickle
import zipfile

import numpy as np
import pytest
from numpy.testing import assert_array_equal, assert_equal
from scipy import stats

from cpbart import CPBART
from cpbart._io import archive
from cpbart.copulas import Heteroscedastic, Noise, SkewNormal, StudentT
from cpbart.marginals import KDE
from helpers import COPULAS, fit
from own_code import Logistic, Variant
from saved_models import frame_and_response, predictions

X, Y = frame_and_response()
pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")


@pytest.fixture
def path(tmp_path):
    return tmp_path / "model.cpbart"


@pytest.mark.parametrize("copula", [*COPULAS, Heteroscedastic(n_variance_trees=5)])
def test_a_loaded_model_predicts_and_resumes_identically(copula, path):
    model = fit(X, Y, 1 + np.arange(80) % 3 / 2, copula=copula, sparse=True)
    model.save(path, training_data=True)
    loaded = CPBART.load(str(path))
    assert loaded.get_params() == model.get_params()
    assert repr(loaded.marginal_) == repr(model.marginal_)
    assert str(loaded.diagnostics()) == str(model.diagnostics())
    assert_array_equal(predictions(loaded), predictions(model))
    assert_array_equal(predictions(loaded.resume(9)), predictions(model.resume(9)))
    assert_equal(loaded.posterior_, model.posterior_)
    # Equality would hold too if neither had moved, or if both gave NaN.
    assert loaded.posterior_["c"].shape == (2, 69)
    assert np.isfinite(predictions(loaded)).all()


@pytest.mark.parametrize(
    "marginal",
    [
        "auto",
        "empirical",
        KDE(bounds=(-1, None), atoms=[0]),
        stats.norm,
        stats.t(4, scale=3),
        stats.nbinom,
        stats.Normal(mu=2, sigma=3),
    ],
)
def test_every_built_in_marginal_travels(marginal, path):
    X, y = frame_and_response("counts")
    model = fit(X, y, marginal=marginal)
    model.save(path)
    loaded = CPBART.load(path)
    assert_array_equal(predictions(loaded), predictions(model))
    assert_array_equal(predictions(loaded.fit(X, y)), predictions(model))


def test_the_training_table_is_saved_only_on_request(path):
    model = fit(X, Y)
    for is_asked in (True, False):
        model.save(path, training_data=is_asked)
        assert any(80 in array.shape for array in archive.read(path)[2].values()) == is_asked
    with pytest.raises(ValueError, match="training_data=True"):
        CPBART.load(path).resume(5)


def test_a_users_marginal_is_handed_to_load(path):
    model = fit(X, Y, marginal=Logistic())
    model.save(path)
    for wrong, message in [
        (None, "marginal of your own"),
        (Logistic(), "fitted"),
        (Logistic().fit(Y + 1), "other quantiles"),
    ]:
        with pytest.raises(ValueError, match=message):
            CPBART.load(path, marginal=wrong)
    assert_array_equal(
        predictions(CPBART.load(path, marginal=Logistic().fit(Y))), predictions(model)
    )


def test_a_users_copula_predicts_without_its_code_and_resumes_with_it(path):
    copula = Variant(StudentT.noise, *StudentT().steps())
    model = fit(X, Y, copula=copula)
    model.save(path, training_data=True)
    assert_array_equal(predictions(CPBART.load(path)), predictions(model))
    with pytest.raises(ValueError, match="your own copula"):
        CPBART.load(path).resume(5)
    for noise in (Noise(), SkewNormal.noise):
        with pytest.raises(ValueError, match="another noise distribution"):
            CPBART.load(path, copula=Variant(noise, *StudentT().steps()))
    assert_array_equal(
        predictions(CPBART.load(path, copula=copula).resume(5)), predictions(model.resume(5))
    )


def test_a_failed_save_keeps_the_old_file(path, monkeypatch):
    model = fit(X, Y)
    model.save(path)
    before = path.read_bytes()

    def full_disk(descriptor):
        raise OSError("No space left on device")

    monkeypatch.setattr(archive.os, "fsync", full_disk)
    with pytest.raises(OSError, match="No space"):
        model.resume(5).save(path)
    assert path.read_bytes() == before
    assert list(path.parent.iterdir()) == [path]


def test_foreign_damaged_and_newer_files(path):
    model = fit(X, Y)
    model.save(path)
    good = path.read_bytes()
    flipped = bytes([good[len(good) // 2] ^ 1]).join(
        [good[: len(good) // 2], good[len(good) // 2 + 1 :]]
    )
    for content in (b"", b"a,b\n1,2\n", pickle.dumps(model), good[:-200], flipped):
        path.write_bytes(content)
        with pytest.raises(ValueError, match="not a cpbart model file, or is damaged"):
            CPBART.load(path)
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("model.json", json.dumps({"format": "cpbart", "version": 99}))
    with pytest.raises(ValueError, match="version 99, from a newer cpbart"):
        CPBART.load(path)


def test_an_array_of_objects_is_never_unpickled(path):
    mark = path.with_name("unpickled")

    class Marker:
        def __reduce__(self):
            return mark.touch, ()

    fit(X, Y).save(path)
    with zipfile.ZipFile(path, "a") as archive, archive.open("extra.npy", "w") as member:
        np.save(member, np.array([Marker()], object))
    with pytest.raises(ValueError, match="damaged"):
        CPBART.load(path)
    assert not mark.exists()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
def test_tampered_arrays_are_refused_or_harmless(path):
    fit(X, Y, copula="heteroscedastic", n_draws=5, n_chains=1).save(path, training_data=True)
    _, header, arrays = archive.read(path)
    forests = header["model"]["outputs"][0]["runs"][0]["posterior"]["forests"].values()
    chains = header["model"]["outputs"][0]["runs"][0]["training"]["chains"]
    kept = [part for forest in forests for part in forest["chains"][0].values()]
    splits = [forest["splits"] for forest in chains[0]["forests"].values()]
    compiled = {f"arrays/{entry['member']}" for entry in kept + splits}
    rng, refused = np.random.default_rng(0), set()
    for name, array in arrays.items():
        versions = [array[:-1] if array.ndim else array[None], np.zeros(3, np.int8)]
        for _ in range(25 if name in compiled else 1):
            versions.append(array.copy())
            raw = versions[-1].reshape(-1).view(np.uint8)
            raw[rng.integers(len(raw), size=min(len(raw), 12))] = rng.choice([1, 63, 255])
        if name in compiled:
            versions.append(np.frombuffer(b"\xff" * array.nbytes, array.dtype).reshape(array.shape))
        for version in versions:
            archive.write(path, header, {**arrays, name: version})
            try:
                model = CPBART.load(path)
                model.feature_importances_, model.resume(2)
                cdf = model.predict_dist(X[:2]).cdf(1.0)
            except ValueError:
                # A wrong shape is always refused, which says nothing of the checks on the bytes.
                if version.shape == array.shape:
                    refused.add(name)
            else:
                assert ((cdf >= 0) & (cdf <= 1)).all(), name
    assert compiled <= refused

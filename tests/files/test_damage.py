"""A damaged file is refused, or else it is the model that was saved."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from cpbart import CPBART, CPBARTClassifier
from cpbart.terms import Linear
from helpers import fit, table

X, Y = table(n=40)


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("damage") / "model"
    model = fit(X, Y, copula="student_t", terms=[Linear()], n_burn=5, n_draws=2, n_chains=1)
    model.save(path)
    return path, path.read_bytes(), model.predict_quantiles(X[:3], 0.9)


@settings(derandomize=True, max_examples=300, deadline=None, database=None)
@given(from_end=st.integers(1, 2500), bit=st.integers(0, 7), stride=st.sampled_from([1, 97]))
def test_a_flipped_bit_never_gives_another_model(saved, from_end, bit, stride):
    path, content, expected = saved
    damaged = bytearray(content)
    damaged[-from_end * stride % len(content)] ^= 1 << bit
    path.with_name("damaged").write_bytes(damaged)
    try:
        model = CPBART.load(path.with_name("damaged"))
    except (ValueError, MemoryError) as error:
        assert "damaged" in str(error)
    else:
        assert_array_equal(model.predict_quantiles(X[:3], 0.9), expected)


def test_the_wrong_estimator_is_named(saved):
    with pytest.raises(ValueError, match=r"open it with CPBART\.load"):
        CPBARTClassifier.load(saved[0])

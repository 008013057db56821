"""The same table, labels or responses in another form give the same model."""

import dask.array as da
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.metrics import accuracy_score

from cpbart import CPBARTClassifier, JointCPBART
from cpbart.terms import Linear
from helpers import fit, table

X, Y = table(n=60)
FRAME = pd.DataFrame(X, columns=["a", "b", "c"])
WORDS = np.array(["low", "mid", "high"])[np.digitize(Y, [-0.2, 0.6])]
BOTH = np.c_[Y, Y + X[:, 2]].round(2)
TINY = {"n_burn": 10, "n_draws": 5}


def fitted_values(table):
    return fit(table, Y, **TINY).predict(table)


def classifier(y):
    return fit(X, y, estimator=CPBARTClassifier, **TINY)


def joint(y):
    return fit(X, y, estimator=JointCPBART, **TINY)


def test_a_structured_array_is_a_table_with_names():
    frame = FRAME.assign(word=WORDS, day=pd.date_range("2025-01-01", periods=60))
    model = fit(frame.to_records(index=False), Y, **TINY)
    assert_array_equal(model.predict(frame.iloc[:, ::-1]), fitted_values(frame))


def test_numbers_beside_text_in_a_list_of_rows_stay_numbers():
    # NumPy would turn a missing value into the word "nan", and True into "True".
    frame = FRAME.assign(a=FRAME.a.mask(Y > 1), b=FRAME.b > 0, word=WORDS)
    assert_array_equal(fitted_values(frame.to_numpy().tolist()), fitted_values(frame))


@pytest.mark.parametrize("ordered", [False, True])
def test_an_arrow_dictionary_in_pandas_is_a_categorical(ordered):
    levels = pd.Categorical(WORDS, ["low", "mid", "high"], ordered)
    levels[:5] = None
    in_arrow = pd.arrays.ArrowExtensionArray(pa.array(levels))
    assert_array_equal(
        fitted_values(FRAME.assign(c=in_arrow)), fitted_values(FRAME.assign(c=levels))
    )


def test_a_categorical_with_no_value_is_an_empty_column():
    empty = FRAME.assign(c=pd.Categorical([None] * 60, ["unused"]))
    assert_array_equal(fitted_values(empty), fitted_values(FRAME.assign(c=np.nan)))


def test_large_whole_numbers_may_come_back_as_floats():
    serials = 2**52 + np.argsort(np.argsort(Y))[:, None]  # a float still holds each exactly
    model = fit(serials, Y, **TINY)
    assert_array_equal(model.predict(serials.astype(float)), model.predict(serials))
    assert np.corrcoef(model.predict(serials.astype(float)), Y)[0, 1] > 0.8


def test_a_frame_made_from_an_array_is_matched_by_position():
    model = fit(pd.DataFrame(X), Y, **TINY)
    assert_array_equal(model.predict(FRAME), model.predict(X))


def test_a_column_that_differs_from_another_only_in_case_is_not_taken_for_it():
    with pytest.raises(ValueError, match=r"X has columns unseen in fit \['A'\]"):
        fit(FRAME, Y, **TINY).predict(FRAME.assign(A=0.0))


def test_a_sparse_vector_is_no_table():
    with pytest.raises(ValueError, match=r"X must be a 2D table; got shape \(60,\)"):
        fit(sparse.coo_array(Y), Y)


def test_a_first_missing_value_in_a_constant_column_is_that_constant():
    frame = FRAME.assign(c=7.0)
    model = fit(frame, Y, terms=[Linear()], **TINY)
    assert_allclose(model.predict(frame.assign(c=np.nan)), model.predict(frame), atol=1e-3)


def test_a_first_missing_value_in_a_term_is_averaged_over_the_training_values():
    y = Y + 3 * X[:, 0]
    model = fit(FRAME, y, terms=[Linear(["a"])], n_burn=40, n_draws=10)
    row = FRAME.iloc[[0] * 60]
    points = np.quantile(y, [0.1, 0.3, 0.5, 0.7, 0.9])[:, None]
    expected = model.predict_dist(row.assign(a=X[:, 0])).cdf(points).mean(axis=1)
    found = model.predict_dist(row[:1].assign(a=np.nan)).cdf(points).ravel()
    assert_allclose(found, expected, atol=0.04)


@pytest.mark.parametrize("form", [pa.array, da.from_array])
def test_labels_may_come_from_arrow_or_dask(form):
    assert_array_equal(classifier(form(WORDS)).predict_proba(X), classifier(WORDS).predict_proba(X))


def test_labels_of_mixed_types_keep_them_and_are_sorted_as_text():
    labels = [{"low": 10, "mid": "other", "high": 9}[word] for word in WORDS]
    model = classifier(labels)
    assert model.classes_.tolist() == [10, 9, "other"]
    as_text = classifier([str(label) for label in labels])
    assert_array_equal(model.predict_proba(X), as_text.predict_proba(X))


def test_a_series_of_tuples_holds_labels():
    model = classifier(pd.Series([(word, 1) for word in WORDS]))
    assert model.classes_.tolist() == [("high", 1), ("low", 1), ("mid", 1)]
    assert_array_equal(model.predict_proba(X), classifier(WORDS).predict_proba(X))


def test_dates_as_labels_are_scored_in_any_unit():
    days = np.datetime64("2025-06-11") + (Y > 0).astype(int)
    model = classifier(days)
    accuracy = accuracy_score(days.astype(str), model.predict(X).astype(str))
    assert model.score(X, days.astype("datetime64[ns]")) == accuracy > 0.5


@pytest.mark.parametrize(
    ("y", "message"),
    [
        (np.c_[WORDS, WORDS], r"y should be a 1d array.*\(60, 2\)"),
        (pd.Series([[word] for word in WORDS]), "y must hold one label a row"),
    ],
)
def test_several_labels_in_a_row_are_refused(y, message):
    with pytest.raises(ValueError, match=message):
        classifier(y)


def test_a_mark_among_several_responses_is_a_missing_value():
    frame = pd.DataFrame(BOTH, columns=["u", "v"])
    is_lost = np.arange(60) % 10 == 0
    marked = frame.assign(v=frame.v.astype(str).mask(is_lost, "?"))
    assert_array_equal(
        joint(marked).predict(X), joint(frame.assign(v=frame.v.mask(is_lost))).predict(X)
    )
    marked.loc[13, "v"] = "broken"
    with pytest.raises(ValueError, match=r"y \(column 'v'\) .* 'broken' at row 13"):
        joint(marked)


@pytest.mark.parametrize(
    ("y", "message"),
    [
        (None, "requires y to be passed"),
        (Y, r"y must be a table.* y must be a 2D table; got shape \(60,\)"),
        (pd.DataFrame({"u": Y, "v": pd.date_range("2025", periods=60)}), "y .* convert dates"),
    ],
)
def test_responses_that_are_no_table_of_numbers_are_refused(y, message):
    with pytest.raises(ValueError, match=message):
        joint(y)


def test_another_number_of_responses_than_in_fit_is_refused():
    with pytest.raises(ValueError, match="y has 3 responses, and fit saw 2"):
        joint(BOTH).score(X, X)


@pytest.mark.parametrize(("n_doubled", "weighting"), [(2, "counts"), (6, "relative")])
def test_whole_weights_need_no_warning_where_both_readings_nearly_agree(n_doubled, weighting):
    weights = 1.0 + (np.arange(60) < n_doubled)
    assert_array_equal(
        fit(X, Y, weights, **TINY).predict(X),
        fit(X, Y, weights, weighting=weighting, **TINY).predict(X),
    )

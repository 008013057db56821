import datetime
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from cpbart import CPBART
from cpbart._data.binner import Binner
from cpbart._data.table import read_table
from helpers import fit

N = 300
RNG = np.random.default_rng(0)
ORDER = RNG.permutation(N) % 100
NOISE = 0.1 * RNG.standard_normal(N)


def codes_of(X):
    binner, rows = Binner.fit(read_table(X))
    assert_array_equal(binner.encode(read_table(X)).codes, rows.codes)
    return rows.codes


def with_missing(values):
    return [None, *values[1:]]


def everyday_frame():
    return pd.DataFrame(
        {
            "number": with_missing(list(ORDER / 7)),
            "whole": pd.array(with_missing(list(ORDER)), "Int64"),
            "flag": pd.array(with_missing(list(ORDER > 50)), "boolean"),
            "text": with_missing([("red", "green", "blue")[k % 3] for k in ORDER]),
            "day": pd.to_datetime(with_missing(list(ORDER)), unit="D"),
            "zoned": pd.to_datetime(ORDER, unit="h", utc=True).tz_convert("Asia/Tokyo"),
            "wait": pd.to_timedelta(with_missing(list(ORDER)), unit="s"),
            "constant": 1.0,
            "empty": np.nan,
        }
    )


LIBRARIES = {
    "nullable": lambda frame: frame.convert_dtypes(),
    "arrow-backed": lambda frame: pa.Table.from_pandas(frame).to_pandas(types_mapper=pd.ArrowDtype),
    "categorical": lambda frame: frame.astype({"text": "category"}),
    "objects": lambda frame: frame.astype(object),
    "polars": pl.from_pandas,
    "polars categorical": lambda frame: pl.from_pandas(frame).cast(
        {"text": pl.Categorical, "day": pl.Date}
    ),
    "arrow": pa.Table.from_pandas,
    "arrow dictionary": lambda frame: pa.Table.from_pandas(frame.astype({"text": "category"})),
}


@pytest.mark.parametrize("library", LIBRARIES)
def test_every_library_gives_the_same_model(library):
    frame = everyday_frame()
    other = LIBRARIES[library](frame)
    assert_array_equal(codes_of(other), codes_of(frame))
    model = fit(frame, ORDER + NOISE, n_burn=20, n_draws=5)
    assert_array_equal(model.predict(other), model.predict(frame))
    assert list(model.feature_names_in_) == list(frame)
    assert_array_equal(model.feature_importances_[-2:], 0)


def test_a_csv_file_fits_straight_from_either_reader(tmp_path):
    path = tmp_path / "table.csv"
    columns = ["number", "whole", "flag", "text", "constant", "empty"]
    everyday_frame()[columns].to_csv(path, index=False)
    from_pandas, from_polars = pd.read_csv(path), pl.read_csv(path)
    first, second = (fit(X, ORDER + NOISE, n_burn=20) for X in (from_pandas, from_polars))
    assert_array_equal(first.predict(from_polars), second.predict(from_pandas))


def test_arrays_and_lists_of_mixed_types():
    frame = everyday_frame()
    assert_array_equal(codes_of(frame.to_numpy()), codes_of(frame))
    assert_array_equal(codes_of([[2.5, "b"], [1, "a"], [None, " "]]), [[2, 1, 0], [2, 1, 0]])
    assert_array_equal(codes_of(np.ma.masked_equal([[3], [9], [1]], 9)), [[2, 0, 1]])
    assert_array_equal(codes_of([[np.inf], [0], [-np.inf], [np.nan]]), [[3, 2, 1, 0]])


@pytest.mark.parametrize(
    "column",
    [
        pd.Series(2**62 + ORDER),
        pd.Series(np.uint64(2**64 - 200) + ORDER.astype(np.uint64)),
        pd.Series([10**30 + int(k) for k in ORDER], dtype=object),
        pd.Series([Decimal(10**20) + Decimal(int(k)) / 100 for k in ORDER]),
        pd.Series(1.7e9 + 1e-6 * ORDER),
        pd.Series(np.datetime64("2026-01-01", "ns") + ORDER),
        pd.Series([datetime.date(1000 + 50 * int(k), 1, 1) for k in ORDER]),
        pd.Series([datetime.time(1, 0, 0, int(k)) for k in ORDER]),
        pd.Series(
            pd.Categorical.from_codes(ORDER, [f"size {k}" for k in range(100)], ordered=True)
        ),
        pl.Series([f"size {k}" for k in ORDER], dtype=pl.Enum([f"size {k}" for k in range(100)])),
        pl.Series([2**62 + int(k) for k in ORDER]),
    ],
    ids=lambda column: str(column.dtype)[:14],
)
def test_order_and_late_digits_are_kept(column):
    assert_array_equal(codes_of(column.to_frame())[0], ORDER + 1)


def test_large_whole_numbers_with_missing_values_keep_their_digits():
    values = with_missing([2**62 + int(k) for k in ORDER])
    for X in (
        pl.DataFrame({"a": values}),
        pa.table({"a": values}),
        pd.DataFrame({"a": pd.array(values, "Int64")}),
    ):
        assert_array_equal(codes_of(X)[0], [0, *(ORDER[1:] + 1)])


def test_times_match_across_units_and_zones():
    days = pd.DataFrame({"t": pd.to_datetime(ORDER, unit="D", utc=True)})
    binner, rows = Binner.fit(read_table(days))
    moved = pd.DataFrame({"t": days.t.dt.as_unit("ms").dt.tz_convert("America/Lima")})
    assert_array_equal(binner.encode(read_table(moved)).codes, rows.codes)
    with pytest.raises(ValueError, match="column 't' of X held dates with a time zone"):
        binner.encode(read_table(pd.DataFrame({"t": days.t.dt.tz_localize(None)})))


def test_a_common_value_does_not_use_up_the_bins():
    values = np.r_[np.zeros(9000), np.arange(1.0, 1001)]
    assert codes_of(values[:, None]).max() > 240


def test_splits_learn_where_missing_values_go():
    x = np.where(np.arange(N) % 4 == 0, np.nan, ORDER / 100)
    model = fit(
        x[:, None], np.where(np.isnan(x), 0.5, 2 * (x > 0.5) - 1) + NOISE, marginal=stats.norm
    )
    assert model.predict([[np.nan], [0.1], [0.9]]) == pytest.approx([0.5, -1, 1], abs=0.15)


def test_a_missing_value_unseen_in_training_may_be_any_of_the_rows():
    model = fit((ORDER[:, None] < 20).astype(float), 5.0 * (ORDER < 20) + NOISE)
    assert model.predict_dist([[np.nan]]).sf(2.5) == pytest.approx(0.2, abs=0.03)


def test_one_split_takes_a_whole_set_of_levels():
    X = pd.DataFrame({"town": [f"town {k % 30}" for k in ORDER]})
    high = ORDER % 30 % 3 == 0
    model = fit(X, high + NOISE, n_trees=1, max_depth=1)
    assert model.predict(X) == pytest.approx(1.0 * high, abs=0.15)


def test_levels_match_by_value_and_unseen_ones_may_be_any():
    X = pd.DataFrame({"colour": pd.Categorical.from_codes(ORDER % 3, ["red", "green", "blue"])})
    model = fit(X, ORDER % 3 + NOISE)
    recoded = pd.DataFrame({"colour": pd.Categorical(["blue", "red"], ["grey", "blue", "red"])})
    assert model.predict(recoded) == pytest.approx([2, 0], abs=0.15)
    with pytest.warns(UserWarning, match="column 'colour' of X has 2 level") as caught:
        predictions = model.predict(pd.DataFrame({"colour": ["pink", "teal", None]}))
    assert len(caught) == 1
    assert predictions == pytest.approx([1, 1, 1], abs=0.1)
    assert model.predict(pd.DataFrame({"colour": [np.nan]})) == predictions[2]
    numbered = fit(pd.DataFrame({"k": pd.Categorical(ORDER % 3)}), ORDER % 3 + NOISE)
    assert numbered.predict(pd.DataFrame({"k": [2.0, 0.0]})) == pytest.approx([2, 0], abs=0.15)


def test_the_rarest_of_thousands_of_levels_are_pooled():
    levels = np.r_[np.repeat(np.arange(254), 20), np.repeat(np.arange(254, 3000), 2)]
    codes = codes_of(pd.DataFrame({"shop": [f"shop {k}" for k in levels]}))[0]
    assert len(set(codes[levels < 254])) == 254
    assert set(codes[levels >= 254]) == {255}


@pytest.mark.parametrize(
    ("values", "doubt"),
    [
        ([f"customer-{k}" for k in range(N)], "identifier"),
        ([("north", "North", "south")[k % 3] for k in ORDER], "several spellings"),
        ([("New York", "new_york ", "Lima")[k % 3] for k in ORDER], "several spellings"),
        ([("Zürich", "Zurich")[k % 2] for k in ORDER], "several spellings"),
    ],
)
def test_doubtful_text_is_named(values, doubt):
    with pytest.warns(UserWarning, match=f"column 'odd' of X .*{doubt}"):
        codes_of(pd.DataFrame({"odd": values}))


@pytest.mark.parametrize(
    "levels", [["A+", "A-", "A"], ["<1H OCEAN", "INLAND"], ["1-2", "3-4", "5+"]]
)
def test_sound_text_raises_no_warning(levels):
    assert codes_of(pd.DataFrame({"fine": levels * 20})).max() == len(levels)


def test_columns_are_matched_by_name():
    frame = everyday_frame()
    model = fit(frame, ORDER + NOISE, n_burn=20, n_draws=5)
    assert_array_equal(model.predict(frame.iloc[:, ::-1]), model.predict(frame))
    with pytest.raises(
        ValueError, match=r"lacks the columns \['text'\], and has columns unseen in fit \['txt'\]"
    ):
        model.predict(frame.rename(columns={"text": "txt"}))
    with pytest.raises(ValueError, match="column 'number' of X held numbers; now it holds text"):
        model.predict(frame.assign(number="many"))
    with pytest.warns(UserWarning, match="matched by position"):
        model.predict(frame.to_numpy())
    assert model.predict_quantiles(frame[:0], [0.5]).shape == (0, 1)


@pytest.mark.parametrize(
    ("X", "message"),
    [
        (pd.DataFrame([[1, 2]], columns=["a", "a"]), "same name"),
        (pl.DataFrame({"nested": [[1, 2]]}), "column 'nested'"),
        (pd.DataFrame({"mixed": [1, datetime.date(2026, 1, 1)]}), "column 'mixed'"),
        (pl.LazyFrame({"a": [1]}), "collect"),
        ([[1, 2], [3]], "rows of one length"),
    ],
)
def test_unreadable_tables_are_refused(X, message):
    with pytest.raises((TypeError, ValueError), match=message):
        codes_of(X)


def test_a_new_word_among_numbers_that_were_text_is_a_missing_value(tmp_path):
    cylinders = np.resize([4, 6, 8], 90)
    y = cylinders + np.random.default_rng(0).standard_normal(90)
    fit(pd.DataFrame({"cylinders": cylinders.astype(str)}), y).save(tmp_path / "cars.cpbart")
    model = CPBART.load(tmp_path / "cars.cpbart")
    with pytest.warns(UserWarning, match="'cylinders'.*'rotary'"):
        means = model.predict(pd.DataFrame({"cylinders": ["4", "rotary"]}))
    assert_allclose(means, model.predict(pd.DataFrame({"cylinders": [4, np.nan]})))

"""Tables as people save them: the clean file's result, or a message that names the cause."""

import io
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from cpbart import CPBART, JointCPBART, scoring
from cpbart._data.binner import Binner
from cpbart._data.response import read_numbers
from cpbart._data.table import read_table
from helpers import fit, table

RNG = np.random.default_rng(0)
AMOUNTS = RNG.uniform(-500, 90_000, 60).round(2)
DAYS = pd.Timestamp("2024-01-01") + pd.to_timedelta(RNG.permutation(700)[:60], unit="D")
X, Y = table(n=60)
FRAME = pd.DataFrame(X, columns=["a", "b", "c"]).assign(kind=["north", "south", "east"] * 20)
TINY = {"n_burn": 10, "n_draws": 5}
seeded = settings(derandomize=True, max_examples=150, deadline=None, database=None)


def values_of(cells):
    binner, rows = Binner.fit(read_table(pd.DataFrame({"odd": cells})), unbinned=[0])
    return rows.numbers[0] + binner.columns[0].origin


def continental(text):
    return text.translate(str.maketrans(",.", ".,"))


NUMBER_STYLES = {
    "thousands": lambda v: f"{v:,.2f}",
    "decimal comma": lambda v: continental(f"{v:.2f}"),
    "both, continental": lambda v: continental(f"{v:,.2f}"),
    "dollars": lambda v: f"${v:,.2f}",
    "euros": lambda v: continental(f"{v:,.2f}").replace(".", "\u00a0") + " €",
    "accounting": lambda v: f"({-v:,.2f})" if v < 0 else f"{v:,.2f}",
    "padded": lambda v: f"  {v} ",
}


@pytest.mark.parametrize("style", NUMBER_STYLES)
def test_written_numbers_are_read(style):
    cells = [NUMBER_STYLES[style](value) for value in AMOUNTS]
    assert_allclose(values_of(cells), AMOUNTS)
    assert_array_equal(fit(X, cells, **TINY).predict(X), fit(X, AMOUNTS, **TINY).predict(X))


@pytest.mark.parametrize("mark", ["?", "#DIV/0!", "n/a", "-", "NULL"])
def test_a_mark_is_a_missing_value(mark):
    assert_allclose(values_of([mark, *map(str, AMOUNTS)]), [np.nan, *AMOUNTS])


@pytest.mark.parametrize("style", ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%y", "%d %B %Y", "%b %d, %Y"])
def test_written_dates_are_read(style):
    assert_array_equal(values_of(DAYS.strftime(style)), values_of(DAYS))


@pytest.mark.parametrize("cells", [["03/04/2025", "05/06/2025"], ["1,234", "5,678"]])
def test_an_ambiguous_column_is_not_guessed(cells):
    with pytest.warns(UserWarning, match=f"column 'odd' of X is ambiguous: '{cells[0]}'"):
        Binner.fit(read_table(pd.DataFrame({"odd": cells * 10})))


def test_a_later_batch_is_read_in_the_style_of_the_first(tmp_path):
    model = fit(pd.DataFrame({"day": DAYS.strftime("%d/%m/%Y")}), DAYS.month + Y, **TINY)
    model.save(tmp_path / "model")
    april = model.predict(pd.DataFrame({"day": [pd.Timestamp("2024-04-03")]}))
    assert model.load(tmp_path / "model").predict(pd.DataFrame({"day": ["03/04/2024"]})) == april


def read_later(training, later):
    binner = Binner.fit(read_table(pd.DataFrame({"odd": training})))[0]
    binner = Binner.from_saved(binner.to_saved())
    rows = binner.encode(read_table(pd.DataFrame({"odd": later})), unbinned=[0], trends=[0])
    return rows.numbers[0] + binner.columns[0].origin


SMALL = [str(k) for k in range(900, 912)]
MULTIPLIED = {
    "1.1K": 1100,
    "12k": 12_000,
    "2.5M": 2.5e6,
    "3 million": 3e6,
    "1.2B": 1.2e9,
    "4bn": 4e9,
    "(2K)": -2000,
    "$3.5m": 3.5e6,
    "2 lakh": 2e5,
}


def test_a_multiplier_is_worked_in():
    assert_array_equal(values_of([*MULTIPLIED, *SMALL])[:9], list(MULTIPLIED.values()))
    assert_array_equal(read_later([*SMALL, "1K"], ["3B"]), [3e9])
    assert_array_equal(read_later(SMALL, ["1.5K", "7"]), [1500, 7])
    assert_array_equal(values_of(["1,5 Mio €", *(f"{k} €" for k in SMALL)])[0], 1.5e6)


def test_metres_beside_thousands_are_not_millions():
    with pytest.raises(ValueError, match="units differ"):
        fit(X, [f"{k / 10}k" if k % 2 else f"{k}0m" for k in range(30, 90)], **TINY)


@pytest.mark.parametrize(
    "written",
    [
        lambda v: f"{v / 1e6:g}m" if v >= 1e6 else f"{v / 1e3:g}k",
        lambda v: continental(f"{v / 1e3:,.0f}" + ".0" * int(v < 1e6)),
    ],
)
def test_later_responses_are_read_in_the_style_of_the_first(written, tmp_path):
    amounts = 1e3 * np.round(1200 + 400 * Y)
    cells = np.array([written(amount) for amount in amounts])
    amounts /= 1 if cells[0][-1].isalpha() else 1e3
    large = Y > 0  # whose cells would be read in another way on their own
    fit(X, cells, **TINY).save(tmp_path / "model")
    model = CPBART.load(tmp_path / "model")
    assert model.score(X[large], cells[large]) == model.score(X[large], amounts[large])
    dist = model.predict_dist(X[large])
    assert scoring.crps(cells[large], dist) == scoring.crps(amounts[large], dist)
    joint = fit(X, pd.DataFrame({"a": cells, "b": X[:, 2]}), estimator=JointCPBART, **TINY)
    later = (pd.DataFrame({"a": own[large], "b": X[large, 2]}) for own in (cells, amounts))
    assert joint.score(X[large], next(later)) == joint.score(X[large], next(later))


def test_a_model_from_before_multipliers_scores_in_its_own_unit():
    millions = np.round(5 + Y, 1)
    state = fit(X, millions, **TINY).__getstate__()
    del state["model"]["outputs"][0]["format"]
    model = CPBART()
    model.__setstate__(state)
    assert model.score(X, [f"${own}M" for own in millions]) == model.score(X, millions)


def test_a_unit_is_no_multiplier():
    assert_array_equal(values_of([f"{k} m" for k in SMALL]), np.arange(900, 912))
    assert_array_equal(values_of([f"{k} K" for k in SMALL]), np.arange(900, 912))


@pytest.mark.parametrize("unit", ["kg", " K", "m"])
def test_bare_numbers_of_another_size_do_not_take_the_unit(unit):
    with pytest.warns(UserWarning, match="'odd'.* units differ"):
        cells = [*(f"{k / 10}{unit}" for k in range(11, 40)), *SMALL]
        Binner.fit(read_table(pd.DataFrame({"odd": cells})))


def test_years_among_quarters_have_no_unit():
    cells = [f"{year}{quarter}" for year in range(2000, 2020) for quarter in ("", "Q1")]
    with warnings.catch_warnings(action="ignore"):
        model = fit(pd.DataFrame({"odd": cells}), Y[:40], **TINY)
        assert np.isfinite(model.predict(pd.DataFrame({"odd": ["2001Q2", "2001"]}))).all()


@pytest.mark.parametrize(
    ("training", "cell", "other"),
    [
        (["25/03/2025", "01/04/2025"], "03/04/2025", "12/25/2025"),
        (["1,5", "2,25"], "1,234", "0.5"),
        (["1.234", "2.345"], "1.500", "1,5"),
    ],
)
def test_one_cell_never_changes_how_another_is_read(training, cell, other):
    assert np.isfinite([read_later(training, [own]) for own in (cell, other)]).all()
    with pytest.raises(ValueError, match=f"'{other}'.* not written in the style that fit saw"):
        read_later(training, [cell, other])


def test_a_code_among_bare_numbers_is_a_missing_value_even_on_its_own():
    with pytest.warns(UserWarning, match="12b"):
        assert np.isnan(read_later(SMALL, ["12b"]))


def test_a_categorical_type_means_levels():
    model = fit(pd.DataFrame({"code": pd.Categorical(["1,5", "2,5", "7"] * 20)}), Y, **TINY)
    assert model.columns_["kind"] == ["levels"]


def test_levels_match_despite_case_and_spaces():
    model = fit(FRAME, Y, **TINY)
    respelt = FRAME.assign(kind=" " + FRAME.kind.str.upper())
    assert_array_equal(model.predict(respelt), model.predict(FRAME))


CSV = FRAME.assign(y=np.abs(Y)).to_csv(index=False)
HEADER = CSV.splitlines()[0]
SPOILT = {
    "title": (f"Survey of 2025,,,,\n{CSV}", "skiprows"),
    "repeated header": (f"{CSV}{HEADER}\n", "header seems to be repeated"),
    "totals": (f"{CSV},,,Total,{np.abs(Y).sum()}\n", "row of totals"),
    "index": (FRAME.assign(y=Y).to_csv(), "index_col=0"),
    "empty rows": (f"{CSV},,,,\n", "Remove the empty rows"),
}


@pytest.mark.parametrize("reader", [pd.read_csv, pl.read_csv])
@pytest.mark.parametrize("fault", SPOILT)
def test_a_spoilt_file_gets_a_hint(fault, reader):
    text, hint = SPOILT[fault]
    frame = reader(io.StringIO(text))
    *columns, response = frame.columns
    with pytest.raises((UserWarning, ValueError), match=hint):
        fit(frame[columns], frame[response], **TINY)


def test_the_wrong_separator_gets_a_hint():
    with pytest.raises(UserWarning, match="sep=';'"):
        fit(pd.read_csv(io.StringIO(FRAME.to_csv(index=False, sep=";"))), Y, **TINY)


@pytest.mark.parametrize("labels", [[2023, 2024, 2025], [("a", 1), ("a", 2), ("b", 1)]])
def test_columns_match_by_any_kind_of_label(labels):
    frame = pd.DataFrame(X, columns=pd.Index(labels))
    model = fit(frame, Y, **TINY)
    assert_array_equal(model.predict(frame.iloc[:, ::-1]), model.predict(frame))


def test_a_record_batch_matches_by_name():
    model = fit(FRAME, Y, **TINY)
    batch = pa.RecordBatch.from_pandas(FRAME.iloc[:, ::-1])
    assert_array_equal(model.predict(batch), model.predict(FRAME))


@pytest.mark.parametrize("kind", [sparse.csr_matrix, sparse.csc_array, sparse.coo_array])
def test_a_sparse_matrix_gives_the_dense_result(kind):
    dense = np.maximum(X, 0)
    assert_array_equal(
        fit(kind(dense), Y, **TINY).predict(kind(dense)), fit(dense, Y, **TINY).predict(dense)
    )


def test_a_sentinel_has_a_bin_of_its_own():
    codes = Binner.fit(read_table(np.r_[-99999, -99999, RNG.random(5000)][:, None]))[1].codes[0]
    assert np.sum(codes == codes[0]) == 2


def test_the_report_of_the_columns():
    report = fit(FRAME.assign(a=FRAME.a.mask(np.arange(60) < 6), day=DAYS), Y, **TINY).columns_
    assert report["kind"] == ["numbers"] * 3 + ["levels", "dates"]
    assert_allclose(report["gaps"], [0.1, 0, 0, 0, 0])
    assert "east, north, south" in str(report)


@seeded
@given(
    cents=st.lists(st.integers(-(10**11), 10**11), min_size=1, max_size=20),
    style=st.sampled_from(sorted(NUMBER_STYLES)),
)
def test_any_amounts_survive_being_written(cents, style):
    amounts = np.array(cents) / 100
    assert_allclose(values_of([NUMBER_STYLES[style](value) for value in amounts]), amounts)


@seeded
@given(
    cells=st.lists(
        st.text("0123456789,.-/: $%eQ#", max_size=11) | st.text(max_size=4), min_size=1, max_size=15
    )
)
def test_any_text_is_read_again_as_it_was_in_fit(cells):
    column = read_table(pd.DataFrame({"odd": cells}))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        binner, rows = Binner.fit(column)
        again = Binner.from_saved(binner.to_saved()).encode(column)
    assert_array_equal(again.codes, rows.codes)


def test_a_response_with_a_few_doubtful_multipliers_is_told_how_to_write_them():
    cells = [f"{size}0000" for size in range(20, 60)]
    X = np.arange(42.0)[:, None]
    with pytest.raises(ValueError, match=r"'1\.9m' at row 40.*multiplier.*M or bn"):
        CPBART().fit(X, [*cells, "1.9m", "2.4m"])
    assert read_numbers([*cells, "1.9M", "2.4bn"])[-2:].tolist() == [1.9e6, 2.4e9]

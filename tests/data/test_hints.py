"""Text that is read with a doubt, or not at all, and the message that says why."""

import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from cpbart._data.extent import Extent
from helpers import fit, table

X, Y = table(n=60)
FRAME = pd.DataFrame(X, columns=["a", "b", "c"])
NUMBERS = [str(k) for k in range(900, 960)]
TINY = {"n_burn": 10, "n_draws": 5}


def column(cells):
    return pd.DataFrame({"odd": np.resize(np.array(cells, object), 60)})


def fitted_values(cells):
    return fit(column(cells), Y, **TINY).predict(column(cells))


def read(text, **options):
    return pd.read_csv(io.StringIO(text), **options)


@pytest.mark.parametrize(
    "cells", [["true", "FALSE", "True"], ["1.5", "inf", "-Inf", "7"]], ids=["flags", "infinities"]
)
def test_words_for_numbers_are_read_as_pandas_reads_them(cells):
    parsed = read("\n".join(["odd", *cells])).odd.astype(float)
    assert_array_equal(fitted_values(cells), fitted_values(parsed))


def test_a_bare_number_of_the_usual_size_takes_the_unit():
    cells = [f"{k} kg" if int(k) % 5 else k for k in NUMBERS]
    assert_array_equal(fitted_values(cells), fitted_values(range(900, 960)))


@pytest.mark.parametrize(
    "cells",
    [["01067", "10115", "80331"], ["1A", "2B", "3A"], ["1", "2", "none", "unknown"], ["(1", "2"]],
)
def test_codes_are_levels(cells):
    model = fit(column(cells), Y, **TINY)
    assert model.columns_["kind"] == ["levels"]
    declared = column(cells).astype("category")
    assert_array_equal(model.predict(column(cells)), fit(declared, Y, **TINY).predict(declared))


@pytest.mark.parametrize(
    ("cell", "hint"),
    [
        ("broken", "missing values.$"),
        ("Grand total", "from a row of totals"),
        ("3;4", "sep=';'"),
        ("ODD", "header seems to be repeated"),
    ],
)
def test_a_word_among_numbers_is_a_missing_value_with_a_hint(cell, hint):
    with pytest.warns(UserWarning, match=f"'odd' of X holds numbers, .*'{cell}'.*{hint}"):
        model = fit(column([cell, *NUMBERS[1:]]), Y, **TINY)
    clean = [np.nan, *range(901, 960)]
    assert_array_equal(model.predict(column(clean)), fitted_values(clean))


@pytest.mark.parametrize(
    ("cells", "doubt"),
    [
        (["Total", *["north", "south"] * 30], r"holds 'Total'\. .* row of totals"),
        (["odd", *["north", "south"] * 30], r"holds 'odd'\. The header seems to be repeated"),
        (["1,234.5", "1.234,5"], "holds both '1,234.5' and '1.234,5'"),
        (["$5", "$6", "€7"], r"holds '€7' among values in '\$'"),
        (["5%", "6%", "0.07"], "holds '0.07' among values in '%'"),
    ],
)
def test_text_that_seems_wrong_is_read_as_levels_with_a_warning(cells, doubt):
    with pytest.warns(UserWarning, match=f"column 'odd' of X {doubt}"):
        assert fit(column(cells), Y, **TINY).columns_["kind"] == ["levels"]


def test_a_title_above_the_header_gets_a_hint():
    frame = read("Survey,,\n" + FRAME.to_csv(index=False), nrows=60)
    with pytest.raises(UserWarning, match=r"no name, such as 'Unnamed: 2'.*skiprows=1"):
        fit(frame, Y)


def test_a_separator_in_a_name_is_suspect_only_if_the_cells_hold_it_too():
    split_at_commas = read("a;b,c\n" + "1;2,5\n3;4,5\n" * 30)
    with pytest.raises(UserWarning, match=r"named 'a;b'.*sep=';'"):
        fit(split_at_commas, Y)
    named = FRAME.rename(columns={"a": "a;b"})
    assert_array_equal(fit(named, Y, **TINY).predict(named), fit(X, Y, **TINY).predict(X))


def test_a_multiplier_among_values_in_a_unit_is_refused():
    model = fit(column([f"{k} kg" for k in NUMBERS]), Y, **TINY)
    with pytest.raises(ValueError, match=r"'odd' of X holds '1\.5K' among values in 'kg'"):
        model.predict(column(["1.5K"]))


def test_thousands_that_were_read_as_fractions_are_refused():
    amounts = 900.5 + 10 * np.arange(60)
    model = fit(column([str(amount).replace(".", ",") for amount in amounts]), Y, **TINY)
    assert_array_equal(model.predict(column([1234.5])), model.predict(column(["1.234,5"])))
    with pytest.raises(ValueError, match=r"'odd' of X was written with decimal commas, so 1\.234"):
        model.predict(read("odd\n1.234\n950"))


def test_a_number_that_may_be_either_of_two_levels_brings_a_warning():
    model = fit(column(["01", "1", "2"]), Y, **TINY)
    with pytest.warns(UserWarning, match="'odd' of X holds '1', which may be '01' or '1'"):
        found = model.predict(column([1, 2]))
    assert_array_equal(found, model.predict(column(["1", "2"])))


def test_empty_rows_among_new_ones_are_counted():
    with pytest.warns(UserWarning, match=r"X has 2 row\(s\) with no known value.*dropna"):
        fit(FRAME, Y, **TINY).predict(read("a,b,c\n0,0,0\n,,\n0,,\n,,\n"))


def test_an_old_file_that_does_not_know_of_missing_values_says_so():
    model = fit(FRAME, Y, **TINY)
    state = model.__getstate__()
    state["model"]["table"]["columns"][1]["shares"] = None
    model.__setstate__(state)
    with pytest.warns(UserWarning, match="'b' of X has missing values, and this model's file"):
        model.predict(FRAME.assign(b=np.nan))


def test_one_edge_in_an_old_file_says_nothing_of_the_range():
    values = np.array([0.0, 1e6] * 10)
    assert Extent.around(np.array([0.5])).n_far(values) == 0
    assert Extent.around(np.array([0.5, 1.5])).n_far(values) >= 10

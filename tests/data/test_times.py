"""Dates, times and periods in all their forms, against pandas."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from cpbart._data.binner import Binner
from cpbart._data.table import read_table
from helpers import fit, table

Y = table(n=48)[1]
TINY = {"n_burn": 10, "n_draws": 5}
# Every hour of the day occurs, and so do noon and midnight.
MOMENTS = pd.date_range("2023-12-30 00:05:07", periods=48, freq="409h")


def read(cells):
    """The kind of a column, and its values in seconds."""
    X = cells[:, None] if isinstance(cells, np.ndarray) else pd.DataFrame({"odd": cells})
    binner, rows = Binner.fit(read_table(X), unbinned=[0])
    bins = binner.columns[0]
    return getattr(bins, "kind", "levels"), rows.numbers[0] + getattr(bins, "origin", 0)


def assert_read_as(cells, kind, moments):
    found, values = read(cells)
    assert found == kind
    seconds = (moments - pd.Timestamp(0, tz=moments.tz)).total_seconds()
    assert_allclose(values, seconds, rtol=0, atol=1e-6)


@pytest.mark.parametrize(
    "style",
    [
        "%Y-%m-%dT%H:%M:%S",
        "%Y/%m/%d %H:%M:%S.%f",
        "%d.%m.%Y %H:%M",
        "%m/%d/%Y %I:%M:%S %p",
        "%A, %B %d, %Y, %I:%M%p",
        "%Y-%m",
        "%YM%m",
        "%m/%Y",
        "%B %Y",
    ],
)
def test_written_moments_are_those_that_pandas_reads_with_their_format(style):
    cells = (MOMENTS + pd.Timedelta("250ms")).strftime(style)
    assert_read_as(cells, "dates", pd.to_datetime(cells, format=style))


def test_a_year_of_two_digits_may_come_first():
    cells = ["99-01-02", "05-06-07", "68-12-31", "69-01-01"]
    assert_read_as(cells, "dates", pd.to_datetime(cells, format="%y-%m-%d"))


def test_written_time_zones_are_brought_to_one():
    zones = ["Z", " UTC", " GMT", "+02:00", " +0530", "-05"]
    cells = [f"2025-06-11 14:30:00{zone}" for zone in zones]
    moments = pd.to_datetime(cells, format="mixed", utc=True)
    assert_read_as(cells, "dates with a time zone", moments)


@pytest.mark.parametrize("style", ["%H:%M:%S", "%I:%M %p", "%H:%M %p"])
def test_a_time_of_day_counts_from_midnight(style):
    cells = MOMENTS.strftime(style)
    moments = pd.to_datetime("1970 " + cells, format=f"%Y {style}")
    assert_read_as(cells, "times of day", moments)


@pytest.mark.parametrize("form", [pd.Index, lambda periods: periods.astype(str)])
@pytest.mark.parametrize("length", ["Q", "M", "W"])
def test_a_period_counts_as_its_first_moment(length, form):
    periods = MOMENTS.to_period(length)
    assert_read_as(form(periods), "dates", periods.start_time)


@pytest.mark.parametrize("style", ["%G-W%V", "%GW%V"])
def test_an_iso_week_counts_as_its_monday(style):
    assert_read_as(MOMENTS.strftime(style), "dates", MOMENTS.to_period("W").start_time)


def test_a_missing_period_is_a_missing_value():
    periods = pd.PeriodIndex(["2025-01", None, "2025-03"], freq="M")
    assert_read_as(periods, "dates", periods.start_time)


@pytest.mark.parametrize("unit", ["D", "s", "ns"])
def test_numpy_times_are_read_in_any_unit(unit):
    days = pd.DatetimeIndex(["2025-06-11", None, "1969-07-20"])
    assert_read_as(days.to_numpy().astype(f"datetime64[{unit}]"), "dates", days)
    durations = (days - pd.Timestamp(0)).to_numpy().astype(f"timedelta64[{unit}]")
    assert_read_as(durations, "durations", days)


@pytest.mark.parametrize(
    "cell",
    [
        "2025-02-31",
        "2025-06-11 25:10",
        "2025-06-11 45:10 pm",
        "2025-W54",
        "1.2.10",
        "1/2/345",
        "11 Jun 5",
        "Jun 11",
        "11 Jun 20250",
        "11 June 2025" + " ." * 30,
    ],
)
def test_a_cell_that_is_no_date_is_a_missing_value_and_is_named(cell):
    with pytest.warns(UserWarning, match=f"'odd' of X holds dates, but also 1 other.*'{cell}'"):
        cells = [cell, *MOMENTS.astype(str)]
        assert_read_as(cells, "dates", MOMENTS.insert(0, pd.NaT))


@pytest.mark.parametrize(
    ("cells", "doubt"),
    [
        (["14:30", "2025-06-11"], "runs from '14:30' to '2025-06-11'"),
        (["2025-06-11 14:30", "2025-06-12 14:30Z"], "runs from .* with and without a time zone"),
        (["13/01/2025", "01/13/2025"], "holds both '13/01/2025' and '01/13/2025'"),
        ([f"{day}/06" for day in range(10, 25)], "holds dates with a part missing"),
        (list(MOMENTS.strftime("%b-%y")), "holds dates with a part missing"),
    ],
)
def test_dates_that_cannot_be_put_in_order_are_levels(cells, doubt):
    with pytest.warns(UserWarning, match=f"column 'odd' of X {doubt}"):
        assert read(cells * 3)[0] == "levels"


def test_bands_of_age_are_not_taken_for_dates():
    assert read([f"{age}-{age + 4}" for age in range(10, 80, 5)] * 3)[0] == "levels"


@pytest.mark.parametrize("style", ["%Y-%m-%d", "%Y-%m-%d %H:%M:%S", "%Y-%m-%dT%H:%M:%S"])
def test_levels_that_a_reader_has_turned_into_dates_are_still_known(style):
    moments = pd.Series(pd.to_datetime(["2025-06-11 00:00", "2025-06-12 12:00", None] * 16))
    training = pd.DataFrame({"shift": moments.dt.strftime(style).astype("category")})
    model = fit(training, Y, **TINY)
    later = pl.read_csv(training.assign(k=0).to_csv(index=False).encode(), try_parse_dates=True)
    assert later["shift"].dtype.is_temporal()
    assert_array_equal(model.predict(later.drop("k")), model.predict(training))


def test_a_new_date_among_levels_is_named_as_a_date():
    model = fit(pd.DataFrame({"day": pd.Categorical(["2025-06-11", "2025-06-12"] * 24)}), Y, **TINY)
    with pytest.warns(UserWarning, match=r"'day' of X has 1 level.* such as '2025-06-13'"):
        model.predict(pd.DataFrame({"day": pd.to_datetime(["2025-06-11", "2025-06-13"])}))


@pytest.mark.parametrize(
    ("later", "kind"), [(MOMENTS, "dates"), (MOMENTS - MOMENTS[0], "durations")]
)
def test_times_in_a_column_that_held_words_are_refused(later, kind):
    model = fit(pd.DataFrame({"odd": ["early", "late"] * 24}), Y, **TINY)
    with pytest.raises(ValueError, match=f"column 'odd' of X held text; now it holds {kind}"):
        model.predict(pd.DataFrame({"odd": later}))

"""What `plot.term` draws of a forest and of a monotone curve."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from cpbart import plot
from cpbart.terms import Forest, Monotone
from helpers import fit

NOISE = 0.5


@pytest.fixture(scope="module")
def model():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.uniform(-1, 1, (1500, 3)), columns=["a", "b", "rising"])
    X["t"], X["shop"] = rng.normal(0, 10, 1500), rng.choice(["p", "q", "r"], 1500)
    X["z"], X["day"] = rng.choice(["no", "yes"], 1500), pd.date_range("2020", periods=1500)
    y = X.t * X.a / 10 + (X.z == "yes") * (1 + (X.shop == "q")) + X.b**2 + X.rising**3
    terms = [Forest("t"), Forest("z"), Forest(columns=["b"]), Monotone("rising")]
    yield fit(X, y + rng.normal(0, NOISE, 1500), terms=terms, marginal=stats.norm, n_burn=500)
    plt.close("all")


@pytest.mark.parametrize(
    ("name", "along", "truth", "error"),
    [
        (None, "a", lambda a: a / 10, 0.015),
        ("b", "b", lambda b: b**2 - 1 / 3, 0.1),
        ("rising", "rising", lambda x: x**3, 0.1),
        ("z", "shop", lambda level: 1 + (level == 1), 0.1),
    ],
)
def test_the_curve_is_the_true_one_in_units_of_the_noise(model, name, along, truth, error):
    ax = plot.term(model, name)
    x, y = ax.lines[-1].get_data()
    assert ax.get_xlabel() == along
    assert np.sqrt(np.mean((NOISE * y - truth(x)) ** 2)) < error


def test_along_another_column(model):
    ax = plot.term(model, "z", along="day")
    days, slopes = ax.lines[-1].get_data()
    assert days[0].astype("datetime64[Y]") == np.datetime64("2020")
    assert_allclose(NOISE * slopes, 4 / 3, atol=0.2)
    assert "z going from no to yes" in ax.get_title().replace("\n", " ")
    for name, words in ("z", "a column that 'z' splits"), ("rising", "only for a forest"):
        with pytest.raises(ValueError, match=f"along .* {words}"):
            plot.term(model, name, along="t")

"""Models whose marginal depends on the row: exposures, trends and offsets."""

import pickle
from functools import cache
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from matplotlib import pyplot
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.frozen import FrozenEstimator
from sklearn.model_selection import GridSearchCV

from cpbart import CPBART, ExtrapolationWarning, JointCPBART, censored, plot, scoring
from cpbart._estimators.base import fitted_of
from cpbart.marginals import GLM
from cpbart.terms import Groups, Linear, Smooth
from cpbart.testing import check_marginal
from helpers import SHORT, assert_follows, fit, table
from own_marginals import Known, Line, hurdle

CLAIMS = GLM("negative_binomial", exposure="years")


def claims(n, seed=0, rate=0.2, bend=0.0):
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(rng.uniform(-1, 1, (n, 2)), columns=["a", "b"])
    X["years"] = np.exp(rng.uniform(-3, 1, n))
    expected = (rate * X.years * np.exp(0.6 * X.a + 2 * bend * X.a * X.b)).to_numpy()
    return X, rng.poisson(expected), expected


def excess_deviance(predicted, expected):
    return 2 * np.mean(expected * np.log(expected / predicted) - expected + predicted)


def poisson_glm(X, y, new):
    fitted = sm.GLM(
        y, sm.add_constant(X[["a", "b"]]), sm.families.Poisson(), exposure=X.years
    ).fit()
    return fitted.predict(sm.add_constant(new[["a", "b"]]), exposure=new.years).to_numpy()


@cache
def claims_model():
    return fit(*claims(3000, rate=2)[:2], marginal=CLAIMS)


def test_where_the_glm_is_right_the_trees_leave_it_alone():
    (X, y, _), (new, _, expected) = claims(3000, rate=2), claims(2000, 1, rate=2)
    model = claims_model()
    # Each parameter that is fitted adds 1/n to the deviance.
    allowed = excess_deviance(poisson_glm(X, y, new), expected) + 6 / len(X)
    assert excess_deviance(model.predict(new), expected) < allowed
    assert_allclose(model.predict(new.assign(years=2 * new.years)), 2 * model.predict(new), 0.05)
    assert model.feature_importances_.argsort().tolist() == [1, 0, 2]
    assert "the exposure 'years'" in model.summary()["Marginal"]


def test_the_trees_learn_what_the_glm_leaves_and_small_exposures_keep_their_rate():
    (X, y, due), (new, _, expected) = claims(12_000, bend=1), claims(4000, 1, bend=1)
    model = fit(X, y, marginal=CLAIMS, n_trees=50, n_burn=400)
    predicted = model.predict(new)
    assert (
        excess_deviance(predicted, expected) < excess_deviance(poisson_glm(X, y, new), expected) / 5
    )
    fifth = pd.qcut(new.years, 5, labels=False)
    shares = np.bincount(fifth, predicted) / np.bincount(fifth, expected)
    assert_allclose(shares, y.sum() / due.sum(), atol=3 / np.sqrt(y.sum()))


def test_rare_claims_add_up_to_the_glms_at_any_exposure():
    X, y, _ = claims(4000, bend=1)
    model = fit(X, y, marginal=CLAIMS, n_trees=75, n_burn=400)
    for years in (0.05, 0.3):
        rows = X.assign(years=years)
        total = model.marginal_.given(rows).mean().sum()
        assert model.predict(rows).sum() == pytest.approx(total, rel=0.03)


def test_a_wrong_marginal_does_not_pull_the_predictions_back_to_itself():
    X, y, _ = claims(3000, rate=0.2)
    too_high = Known("years", lambda years: stats.poisson(0.8 * years))
    assert fit(X, y, marginal=too_high).predict(X).sum() == pytest.approx(y.sum(), rel=0.1)


def test_a_straight_trend_goes_on_with_the_intervals_of_least_squares():
    days = np.arange(260)
    X = pd.DataFrame({"date": pd.to_datetime(days + 20_000, unit="D")})
    y = 50 + 0.5 * days + np.random.default_rng(0).normal(0, 4, 260)
    dist = fit(X[:200], y[:200], marginal=GLM("normal", ["date"])).predict_dist(X[200:])
    reference = sm.OLS(y[:200], sm.add_constant(days[:200])).fit()
    ends = reference.get_prediction(sm.add_constant(days[200:])).conf_int(obs=True, alpha=0.1)
    # The trees may keep a part of the last days' residuals, whose mean has about this error.
    assert_allclose(dist.interval(0.9), ends.T, atol=4 / np.sqrt(20))


@pytest.mark.filterwarnings("ignore::cpbart.ExtrapolationWarning")
def test_a_wide_table_keeps_its_coverage():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((2200, 120))
    y = X @ rng.normal(0, 0.3, 120) + rng.standard_normal(2200)
    dist = fit(X[:200], y[:200], marginal=GLM()).predict_dist(X[200:])
    # The variance has 80 degrees of freedom, which is an error of 0.027 in coverage.
    assert scoring.interval_coverage(y[200:], dist, 0.9) == pytest.approx(0.9, abs=0.08)


def test_an_exposure_is_seen_by_no_forest_and_by_no_term_that_names_no_columns():
    X, y, _ = claims(200, rate=3)
    X["shop"] = np.arange(200) % 7
    terms = [Groups("shop"), Linear(), Smooth(n_knots=5)]
    model = fit(X, y, marginal=CLAIMS, terms=terms, copula="heteroscedastic")
    (only,) = fitted_of(model).models
    assert not only.input.bins.take(slice(None))[2].std()
    assert [bound.columns.own for bound in only.posterior.terms[1:]] == [[0, 1]] * 2
    assert list(model.marginal_.coefficients_) == ["(intercept)", "a", "b"]


@pytest.mark.parametrize("copula", ["gaussian", "auto"])
def test_an_exposure_may_be_the_only_column(copula):
    X, y, _ = claims(300, rate=3)
    model = fit(X[["years"]], y, marginal=CLAIMS, copula=copula, n_burn=30)
    assert model.predict(X[["years"]]).sum() == pytest.approx(y.sum(), rel=0.1)


def test_an_unknown_cell_widens_its_row_by_its_columns_part():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"a": rng.standard_normal(400), "town": rng.choice(["p", "q"], 400)})
    y = 3 * X.a + 4 * (X.town == "q") + rng.standard_normal(400)
    model = fit(X, y, marginal=GLM())
    with pytest.warns(UserWarning, match="unseen"):
        dist = model.predict_dist(pd.DataFrame({"a": [0, np.nan, 0], "town": ["p", "p", "new"]}))
    assert_allclose(dist.std(), np.sqrt([1, 1 + 9, 1 + 4]), 3 / np.sqrt(2 * 400))


def test_a_bad_exposure_in_new_rows_is_named_at_once():
    with pytest.raises(ValueError, match="The exposure 'years' must be positive"):
        claims_model().predict_dist(claims(5)[0].assign(years=0))


def test_counts_that_vary_more_than_poissons_get_advice_that_works():
    X, y, _ = claims(600, rate=100, bend=1)
    with pytest.warns(UserWarning, match=r"use GLM\('negative_binomial'\)"):
        CPBART(marginal=GLM("poisson", exposure="years"), n_burn=0, n_draws=1).fit(X, y)
    fit(X, y, marginal=CLAIMS)


def test_a_response_that_does_not_follow_its_exposure_gets_advice_that_works():
    X, y, _ = claims(1500, rate=10)
    X["years"] **= 2
    with pytest.warns(UserWarning, match="y does not follow 'years'.* as its log"):
        CPBART(marginal=CLAIMS, **SHORT | {"n_burn": 500}).fit(X, y)
    mended = fit(X.assign(logs=np.log(X.years)), y, marginal=CLAIMS)
    assert "does not follow" not in mended.summary()["Trust"]


def test_effects_that_differ_with_the_exposure_get_advice_that_works():
    X = claims(4000)[0]
    X["years"] **= 2
    expected = 10 * X.years * np.exp(-2 + 3 * X.b**2)
    y = np.random.default_rng(1).poisson(expected)
    is_low = ((X.years < 0.1) & (X.b.abs() < 0.5)).to_numpy()
    model = fit(X, y, marginal=CLAIMS, n_burn=500)
    assert "the trees' effects differ with 'years'" in model.summary()["Trust"]
    with pytest.warns(ExtrapolationWarning, match="'years' lies far outside.* not proportional"):
        model.predict(X.assign(years=1000))
    longer = X.assign(logs=np.log(X.years))
    mended = fit(longer, y, marginal=CLAIMS, n_burn=500, n_trees=50)
    due = expected[is_low].sum()
    assert model.predict(X[is_low]).sum() < due - 3 * np.sqrt(due)
    assert mended.predict(longer[is_low]).sum() == pytest.approx(due, abs=3 * np.sqrt(due))


@pytest.mark.parametrize("settings", [{}, {"copula": "student_t"}, {"terms": [Linear()]}])
@pytest.mark.filterwarnings("ignore:Some rows lie:cpbart.ExtrapolationWarning")
def test_far_past_the_data_a_season_neither_tilts_the_trend_nor_grows(settings):
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"t": np.arange(200.0), "x": np.arange(200) % 40 / 40 + 0.25})
    y = 0.1 * X.t + 10 * np.cos(2 * np.pi * X.x) + rng.standard_normal(200)
    model = fit(X, y, marginal=GLM("normal", ["t"]), n_trees=50, n_burn=400, **settings)
    near, far = (model.predict_dist(pd.DataFrame({"t": t, "x": [0.5, 1.0]})) for t in (199, 1199))
    assert_allclose(np.diff(far.mean()), np.diff(near.mean()), 0.01)
    # The slope and its error are those of least squares that is told the season.
    told = sm.OLS(y, sm.add_constant(X.assign(x=np.cos(2 * np.pi * X.x)))).fit()
    error = 1000 * told.bse["t"]
    assert_allclose(far.mean() - near.mean(), 1000 * told.params["t"], atol=2 * error)
    gained = np.sqrt(far.var() - near.var()) / error
    assert (gained > 0.8).all()
    assert "terms" in settings or (gained < 1.5).all()  # a term's own slope is unsure too
    with pytest.warns(ExtrapolationWarning, match="'t' lies far outside.* Check those cells"):
        model.predict(X.assign(t=99_999))


def test_a_new_level_has_the_mean_rate_of_the_known_ones():
    X = pd.DataFrame({"town": list("pqrs") * 50})
    y = np.random.default_rng(0).poisson(15 * (X.town != "s"))
    model = fit(X, y, marginal=GLM("poisson"))
    with pytest.warns(UserWarning, match="unseen"):
        assert model.predict(pd.DataFrame({"town": ["new"]})) == pytest.approx(y.mean(), rel=0.1)


def test_an_exposure_is_hidden_only_from_its_own_response():
    X, y, _ = claims(300, rate=3)
    other = X.years + np.random.default_rng(0).normal(0, 0.1, 300)
    model = fit(X, np.c_[y, other], estimator=JointCPBART, marginal=[CLAIMS, "auto"])
    assert np.std(model.predict(X)[:, 1] - other) < 0.2


def test_a_right_exposure_is_not_doubted_where_the_trees_fit_some_noise():
    for seed in range(20):
        rng = np.random.default_rng(seed)
        X = pd.DataFrame(rng.standard_normal((300, 8))).assign(years=rng.lognormal(0, 1, 300))
        model = fit(X, rng.poisson(3 * X.years), marginal=CLAIMS, n_trees=75, b=0.003)
        assert "'years'" not in model.summary()["Trust"]


def test_scores_are_calibrated_and_searches_reach_the_family():
    new, y, _ = claims(2000, 1, rate=2)
    assert_follows(scoring.pit(y, claims_model().predict_dist(new), random_state=0), "uniform")
    model = CPBART(marginal=CLAIMS, n_trees=2, n_burn=0, n_draws=2, random_state=0)
    search = GridSearchCV(model, {"marginal__columns": [[], ["a"]]}, cv=2).fit(new, y)
    assert search.best_params_ == {"marginal__columns": ["a"]}


def test_censored_rows_are_ranked_and_drawn_by_their_own_marginals():
    X, y = table("skewed", 400)
    lifetimes = censored(np.minimum(y, 3), np.where(y < 3, y, np.inf))
    model = fit(X, lifetimes, marginal=GLM("gamma"))
    plain = fit(X, lifetimes)
    assert model.score(X, lifetimes) == pytest.approx(plain.score(X, lifetimes), abs=0.02)
    assert_allclose(model.unique_times_[[0, -1]], [y.min(), 3], 0.3)
    found, expected = (scoring.log_score(lifetimes, own.predict_dist(X)) for own in (model, plain))
    assert found == pytest.approx(expected, abs=0.05)
    assert model.to_arviz(X, lifetimes).log_likelihood


def test_entries_that_are_missing_by_another_response_do_not_bias_it():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((1500, 1))
    Y = X + rng.multivariate_normal([0, 0], [[1, 0.8], [0.8, 1]], 1500)
    seen = np.c_[Y[:, 0], np.where(Y[:, 0] - X[:, 0] > 0.3, np.nan, Y[:, 1])]
    model = fit(X, seen, estimator=JointCPBART, marginal=GLM(), n_burn=500)
    assert model.marginals_[1].coefficients_["(intercept)"] == pytest.approx(0, abs=0.12)
    assert model.predict(X)[:, 1].mean() == pytest.approx(Y[:, 1].mean(), abs=0.12)


@pytest.mark.parametrize("case", ["counts", "smooth", "hurdle"])
def test_the_plots_draw_each_rows_own_distribution(case):
    X, y, _ = claims(300, rate=3)
    y = {"counts": y, "smooth": X.a + np.sin(np.arange(300)), "hurdle": y * np.sqrt(X.years)}[case]
    marginal = {"counts": CLAIMS, "smooth": Line("a"), "hurdle": Known("a", hurdle)}[case]
    model = fit(X, y, marginal=marginal, link="learnt")
    dist = model.predict_dist(X)
    curve = plot.survival(dist[:2]).lines[1]
    assert_allclose(curve.get_ydata(), dist[1].sf(curve.get_xdata()))
    assert plot.link(model).get_xlabel().startswith("normal score")
    assert plot.densities(dist[:3], y[:3]).has_data()
    assert plot.observed(y, dist).has_data()
    assert plot.calibration(y, dist).has_data()
    assert plot.pinball(y, dist).has_data()
    assert (np.diff(plot.fan(model, X, "a").lines[0].get_ydata()[[0, -1]]) >= 0).all()
    drawn = plot.marginal(model, y)
    if case == "smooth":
        grid, density = drawn.lines[0].get_data()
        expected = model.marginal_.given(X[["a"]].to_numpy()).pdf(grid[:, None]).mean(axis=1)
        assert_allclose(density, expected, atol=0.01)
    pyplot.close("all")


def test_what_has_no_meaning_is_refused_by_name(tmp_path):
    X, y, _ = claims(100, rate=3)
    for model, other in ((claims_model(), "auto"), (fit(X, y), CLAIMS)):
        with pytest.raises(ValueError, match="with_marginal cannot swap"):
            model.with_marginal(other, y)
    with pytest.raises(ValueError, match="A GLM cannot be frozen"):
        fit(X, y, marginal=FrozenEstimator(claims_model().marginal_))
    with pytest.raises(ValueError, match="only on plain numbers, and 'a' holds levels"):
        fit(X.assign(a=list("pq") * 50), y, marginal=FrozenEstimator(Known("a", hurdle)))
    with pytest.raises(ValueError, match=r"no method fit_censored\(low, high, X"):
        fit(X, censored(y, y + 1), marginal=Line("a"))
    with pytest.raises(ValueError, match=r"Known\.fit has no sample_weight"):
        fit(X, y, 1 + X.years, marginal=Known("a", hurdle))
    claims_model().save(tmp_path / "model")
    with pytest.raises(ValueError, match=r"plot\.marginal needs the training rows"):
        plot.marginal(CPBART.load(tmp_path / "model"), y)


def test_an_own_marginal_is_given_what_it_asks_for_and_is_known_again(tmp_path):
    class ByTown(Line):
        hidden_columns = ("town",)

        def fit(self, y, X, names, levels):
            self.told = names, levels
            return super().fit(y, X)

    X, y, _ = claims(100, rate=3)
    X["town"] = list("pq") * 50
    model = fit(X, y + X.a, marginal=ByTown("town"))
    assert model.marginal_.told == (["town"], [["p", "q"]])
    model.save(tmp_path / "model")
    loaded = CPBART.load(tmp_path / "model", marginal=model.marginal_)
    assert_array_equal(loaded.predict(X), model.predict(X))
    for wrong, message in (
        (None, "holds no code"),
        (ByTown("town"), "does not seem to be fitted"),
        (Line("town").fit(y, X[["a"]].to_numpy()), "other quantiles"),
    ):
        with pytest.raises(ValueError, match=message):
            CPBART.load(tmp_path / "model", marginal=wrong)


def test_a_predictive_can_be_pickled():
    dist = claims_model().predict_dist(claims(5)[0])
    assert_array_equal(pickle.loads(pickle.dumps(dist)).mean(), dist.mean())


def variant(**methods):
    return type("Variant", (Line,), methods)("a")


def flat(dist):
    return SimpleNamespace(cdf=lambda y: dist.cdf(y).ravel(), ppf=dist.ppf, logpdf=dist.logpdf)


def too_dense(dist):
    return SimpleNamespace(cdf=dist.cdf, ppf=dist.ppf, logpdf=lambda y: dist.logpdf(y) + 0.1)


def with_variance(self, y, X):
    Line.fit(self, y, X).scale *= 2
    return self


@pytest.mark.parametrize(
    ("marginal", "rule"),
    [
        (variant(given=lambda s, X: Line.given(s, X - X.mean())), "whatever other rows"),
        (variant(given=lambda s, X: flat(Line.given(s, X))), "broadcasts with the rows last"),
        (variant(given=lambda s, X: too_dense(Line.given(s, X))), "slope of cdf"),
        (variant(given=lambda s, X: X), "must return a distribution"),
        (variant(fit=lambda s, y: s), r"fit\(y, X\)"),
        (variant(fit=lambda s, y, X: None), "must return the marginal itself"),
        (variant(fit=with_variance), "finds the distributions again"),
        (variant(fit=lambda s, y, X, sample_weight=None: Line.fit(s, y, X)), "counts k rows"),
        (variant(fit_censored=lambda s, low, high, X: s.fit(low, X)), "fit_censored finds"),
        (SimpleNamespace(fit=print, given=print), "lacks columns"),
    ],
)
def test_check_marginal_names_the_broken_rule(marginal, rule):
    with pytest.raises(AssertionError, match=rule):
        check_marginal(marginal)


def test_check_marginal_passes_sound_ones_with_any_table():
    X, y, _ = claims(200, rate=3)
    check_marginal(Line(3))
    check_marginal(Known("a", hurdle))
    check_marginal(Known("years", stats.poisson))
    check_marginal(CLAIMS, y, X.assign(town=list("pq") * 100))
    with pytest.raises(ValueError, match="X has 200 rows and y has 5"):
        check_marginal(CLAIMS, y[:5], X)


def test_a_distribution_that_does_not_broadcast_is_named_in_a_fit():
    X, y, _ = claims(50, rate=3)
    with pytest.raises(ValueError, match="must broadcast with the rows last"):
        fit(X, y, marginal=variant(given=lambda s, X: flat(Line.given(s, X))))
    with pytest.raises(ValueError, match="parameters are NaN or impossible"):
        fit(X, y, marginal=Known("a", stats.poisson))

"""Bugs in the marginals that depend on the row, and in the inverses of a marginal's methods."""

from planted_bugs.bug import Bug

GLM = "marginals/test_glm.py::test_"
MODELS = "estimators/test_row_marginals.py::test_"
INTEGRALS = "predictive/test_by_row.py::test_the_integrals_are_those_of_the_cdf"

BUGS = [
    Bug(
        "by row: the exposure is not logged",
        "marginals/_glm_design.py",
        "total += np.log(exposure)",
        "total += np.log1p(exposure)",
        [f"{MODELS}where_the_glm_is_right_the_trees_leave_it_alone"],
    ),
    Bug(
        "by row: the ridge is never learnt",
        "marginals/_glm_ridge.py",
        "new_spread = (beta[1:] @ beta[1:] + 1 / information.sum()) / max(degrees - 1, 1e-9)",
        "new_spread = spread",
        [f"{GLM}a_wide_table_is_shrunk_as_by_bayesian_ridge_and_stays_honest"],
    ),
    Bug(
        "by row: a training row is not left out",
        "marginals/_glm_ridge.py",
        "shift = share * gradient * variances",
        "shift = 0 * gradient",
        [
            f"{GLM}a_training_rows_distribution_is_that_of_a_fit_without_it",
            f"{MODELS}a_wide_table_keeps_its_coverage",
        ],
    ),
    Bug(
        "by row: a censored count loses its limit",
        "marginals/_glm_censored.py",
        "np.nextafter(low[self._rows], -np.inf)",
        "low[self._rows]",
        [f"{GLM}censored_rows_give_the_maximum_of_scipys_likelihood"],
    ),
    Bug(
        "by row: rare counts are not centred",
        "_model/centring.py",
        "_MIN_WIDTH = 0.2",
        "_MIN_WIDTH = 2.0",
        [f"{MODELS}rare_claims_add_up_to_the_glms_at_any_exposure"],
    ),
    Bug(
        "by row: a wrong marginal is followed",
        "_model/centring.py",
        "_MAX_LOSS = 5.0",
        "_MAX_LOSS = np.inf",
        [f"{MODELS}a_wrong_marginal_does_not_pull_the_predictions_back_to_itself"],
    ),
    Bug(
        "by row: a season tilts the trend",
        "_model/trends.py",
        "slopes[j] = coefficients[1]",
        "slopes[j] = 0",
        [f"{MODELS}far_past_the_data_a_season_neither_tilts_the_trend_nor_grows"],
    ),
    Bug(
        "by row: fitted noise passes for a misfit",
        "_model/column_misfit.py",
        "within_halves = residuals.less_the_centres_of(halves)",
        "within_halves = residuals",
        [f"{MODELS}a_right_exposure_is_not_doubted_where_the_trees_fit_some_noise"],
    ),
    Bug(
        "by row: the filled entries are dropped",
        "_model/missing.py",
        "u = u[np.argsort(np.argsort(last[-1]))]",
        "u = 0 * u",
        [f"{MODELS}entries_that_are_missing_by_another_response_do_not_bias_it"],
    ),
    Bug(
        "by row: a table's pieces are straight",
        "_response/row_tables.py",
        "bends = _bends(widths, chords)",
        "bends = 0 * chords",
        [INTEGRALS],
    ),
    Bug(
        "by row: skipped counts are half a step low",
        "_response/row_tables.py",
        "* [-0.5, 0.5]",
        "* [0, 1] - 0.5",
        [INTEGRALS],
    ),
    Bug(
        "by row: a density from ppf lacks its slope",
        "marginals/_inverse.py",
        " / 2 - np.log(slope)",
        " / 2",
        ["marginals/test_inverses.py::test_a_ppf_gives_scipys_cdf_and_density"],
    ),
]

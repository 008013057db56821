"""Bugs in the marginals, the normal scores and the derivatives."""

from planted_bugs.bug import Bug

BUGS = [
    Bug(
        "the bandwidth shrinks too fast with the rows",
        "marginals/_kde.py",
        "n_rows**-0.2",
        "n_rows**-0.25",
        [
            "marginals/test_references.py::test_the_bandwidth_at_the_centre_of_a_normal_sample_is_silvermans"
        ],
    ),
    Bug(
        "kernels are not reflected at a bound",
        "marginals/_kde.py",
        "2 * bound - knots",
        "bound - knots",
        [
            "marginals/test_references.py::test_the_kde_is_a_sum_of_reflected_normal_kernels_up_to_a_line_in_the_scores"
        ],
    ),
    Bug(
        "the kernels drop their weights",
        "marginals/_kde.py",
        "weights=shares / shares.sum()",
        "weights=None",
        [
            "marginals/test_references.py::test_the_kde_is_a_sum_of_reflected_normal_kernels_up_to_a_line_in_the_scores",
            "marginals/test_references.py::test_the_kde_of_a_large_sample_keeps_its_weights_when_it_is_thinned",
        ],
    ),
    Bug(
        "the KDE's density drops a Jacobian",
        "marginals/_kde.py",
        "density * ratio",
        "density",
        ["test_derivatives.py::test_a_marginals_density_has_no_ripples_between_its_knots"],
    ),
    Bug(
        "a rank is the top of its step",
        "marginals/_sample.py",
        "np.cumsum(shares) - shares / 2",
        "np.cumsum(shares) - shares / 1e9",
        [
            "marginals/test_censored_references.py::test_weighted_lung_cancer_deaths_pass_through_statsmodels_kaplan_meier_curve",
            "marginals/test_references.py::test_the_empirical_cdf_passes_through_scipys_mid_ranks",
        ],
    ),
    Bug(
        "a cut tail is not scaled up",
        "marginals/_curve.py",
        "self.mass / (1 - self._uncut(self.room))",
        "self.mass",
        [
            "marginals/test_references.py::test_past_the_data_the_tail_is_a_lomax_distribution_cut_at_the_bound",
            "test_derivatives.py::test_a_marginals_density_is_the_finite_difference_of_its_cdf",
        ],
    ),
    Bug(
        "the Pareto's scale is its mean excess",
        "marginals/_long_tails.py",
        "mean_excess * (1 - shape)",
        "mean_excess",
        [
            "marginals/test_references.py::test_the_tail_of_danish_fire_losses_is_the_pareto_of_scipys_l_moments"
        ],
    ),
    Bug(
        "the cdf leaves out the atom at its point",
        "marginals/_blend.py",
        '_mass_before[np.searchsorted(self.atoms, y, side="right")]',
        "_mass_before[np.searchsorted(self.atoms, y)]",
        ["marginals/test_references.py::test_an_atom_is_the_step_of_scipys_empirical_cdf"],
    ),
    Bug(
        "a count's cdf stops half a step short",
        "marginals/_blend.py",
        "np.floor(y) + 0.5 if",
        "np.floor(y) if",
        [
            "marginals/test_censored_references.py::test_weeks_of_breast_feeding_keep_the_steps_of_statsmodels_life_table",
            "marginals/test_references.py::test_a_smooth_distribution_on_a_grid_follows_scipys_empirical_cdf",
        ],
    ),
    Bug(
        "a censored atom takes its share of the events",
        "marginals/_base.py",
        "covered * body.shares[is_atom]",
        "body.shares[is_atom]",
        [
            "marginals/test_censored_references.py::test_an_atom_among_censored_rows_is_kaplan_and_meiers_step"
        ],
    ),
    Bug(
        "a family's likelihood drops the weights",
        "marginals/_likelihood.py",
        "np.sum(sample.shares * log_density)",
        "np.mean(log_density)",
        [
            "marginals/test_family_references.py::test_a_continuous_family_is_scipys_fit_to_the_copies",
            "marginals/test_family_references.py::test_a_table_of_counts_is_scipys_fit_to_its_rows",
        ],
    ),
    Bug(
        "a censored count leaves out its limit",
        "marginals/_likelihood.py",
        "np.ceil(low[~is_exact]) - 1 if",
        "np.ceil(low[~is_exact]) if",
        [
            "marginals/test_family_references.py::test_censored_weeks_have_the_geometric_of_statsmodels_constant_hazard"
        ],
    ),
    Bug(
        "a censored family drops the weights",
        "marginals/_likelihood.py",
        "shares = intervals.weights / intervals.weights.sum()",
        "shares = np.ones(len(low)) / len(low)",
        [
            "marginals/test_family_references.py::test_a_censored_family_is_scipys_fit_to_the_copies",
            "marginals/test_family_references.py::test_inspected_turbines_have_the_weibull_of_statsmodels_binomial_glm",
        ],
    ),
    Bug(
        "Turnbull's estimate drops the weights",
        "marginals/_turnbull.py",
        "intervals.weights / intervals.weights.sum()",
        "np.ones(len(first)) / len(first)",
        [
            "marginals/test_censored_references.py::test_inspected_turbines_have_scikit_learns_isotonic_regression",
            "marginals/test_censored_references.py::test_visits_after_breast_cancer_have_the_masses_that_scipy_finds_likeliest",
            "marginals/test_censored_references.py::test_weighted_lung_cancer_deaths_pass_through_statsmodels_kaplan_meier_curve",
        ],
    ),
    Bug(
        "an assumed tail's density is halved",
        "marginals/_open_tails.py",
        "paper.from_up(heights - step)",
        "paper.from_up(heights)",
        [
            "marginals/test_censored_references.py::test_an_assumed_tail_is_scipys_where_the_probability_plot_is_straight"
        ],
    ),
    Bug(
        "an excluded limit keeps its atom",
        "_response/transport.py",
        "response.excludes_low, at_low.high",
        "response.excludes_low, at_low.low",
        [
            "marginals/test_score_references.py::test_the_scores_of_a_censored_count_hold_scipys_probability"
        ],
    ),
    Bug(
        "the learnt link's curvature drops its barrier's square",
        "_noise/learnt_link.py",
        "barrier / theta[ramps] ** 2",
        "barrier / theta[ramps]",
        ["test_derivatives.py::test_the_learnt_link_takes_two_newton_steps_of_finite_differences"],
    ),
    Bug(
        "a linear link's inverse keeps the forward slope",
        "_noise/link.py",
        "values / self.slope, 1 / self.slope",
        "values / self.slope, self.slope",
        ["test_derivatives.py::test_a_links_slope_is_its_finite_difference"],
    ),
    Bug(
        "an atom's scores start after its mass",
        "_response/transport.py",
        "score_of_tails(before, above + mass)",
        "score_of_tails(below, above)",
        ["marginals/test_score_references.py"],
    ),
    Bug(
        "an excluded limit stays in its interval",
        "_response/transport.py",
        "np.where(response.excludes_low, at_low.high, at_low.low)",
        "at_low.low",
        ["marginals/test_score_references.py"],
    ),
    Bug(
        "an upper tail is read from the wrong side",
        "_response/transport.py",
        "ndtr(np.where(upper, -z, z))",
        "ndtr(z)",
        ["marginals/test_score_references.py"],
    ),
    Bug(
        "an event's flag marks censoring",
        "_response/response.py",
        ".astype(bool) != flags_censoring(y)",
        ".astype(bool) == flags_censoring(y)",
        ["estimators/test_censored.py"],
    ),
    Bug(
        "the marginal is fitted without the weights",
        "_response/fitting.py",
        "fitted_copy(marginal, response.low, weights)",
        "fitted_copy(marginal, response.low)",
        ["data/test_weights.py::test_the_marginal_is_that_of_the_weighted_responses"],
    ),
    Bug(
        "an event on the last limit is a spike",
        "marginals/_empirical.py",
        "np.nextafter(knots[[0, -1]], bounds) == bounds",
        "knots[[0, -1]] == bounds",
        ["marginals/test_incomplete.py::test_one_event_on_the_last_limit_has_an_ordinary_density"],
    ),
]

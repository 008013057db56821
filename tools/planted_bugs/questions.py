"""Bugs in joint samples, in conditional predictions and in `cpbart.inspection`."""

from planted_bugs.bug import Bug

TOTALS = "predictive/test_totals.py::test_"
GIVEN = "predictive/test_given.py::test_"
CONTRAST = "inspection/test_contrast.py::test_"
SHAPLEY = "inspection/test_shapley.py::test_"
TREES = "inspection/test_trees_and_correlation.py::test_"
TERMS = "inspection/test_terms_table.py::test_"

BUGS = [
    Bug(
        "questions: a learnt link drifts past the limit of censoring",
        "_model/model_fit.py",
        "links = list(map(given.ramps.with_assumed_tails, links))",
        "pass",
        [
            "estimators/test_censored.py::test_a_learnt_link_carries_the_tail_on_past_the_limit",
            "estimators/test_censored.py::test_mean_times_under_heavy_censoring_are_near_those_of_a_weibull_fit",
        ],
    ),
    Bug(
        "questions: groups are compared by their posterior means",
        "_predictive/joint_checks.py",
        "(first * second).mean(axis=0, dtype=float)",
        "first.mean(axis=0) * second.mean(axis=0)",
        [f"{GIVEN}correlated_noise_neither_hides_nor_mimics_correlated_groups"],
    ),
    Bug(
        "questions: the thresholds of ordered classes are known",
        "_model/classes.py",
        "_masses(fixed + errors[:, None]",
        "_masses(fixed + 0 * errors[:, None]",
        [
            "estimators/test_textbook.py::test_the_bands_of_ordered_classes_are_as_wide_as_those_of_an_ordered_probit_model"
        ],
    ),
    Bug(
        "questions: rows of a joint sample have their own draws",
        "_predictive/draws.py",
        "response(scores + shifts)",
        "response(np.random.default_rng(0).permuted(scores, axis=0))",
        [
            f"{TOTALS}a_total_is_as_unsure_as_least_squares_finds",
            f"{TOTALS}the_total_of_new_groups_is_as_unsure_as_a_mixed_model_finds",
            f"{TOTALS}the_true_total_is_like_any_of_its_samples",
        ],
    ),
    Bug(
        "questions: a joint sample has too little noise",
        "_predictive/draws.py",
        "draw_samples(np.transpose(deviates))",
        "draw_samples(0.6 * np.transpose(deviates))",
        [f"{TOTALS}each_sample_comes_from_its_own_draw"],
    ),
    Bug(
        "questions: a total has no error of the level",
        "_model/level_error.py",
        "np.sqrt(lacking) / slope",
        "0 * np.sqrt(lacking) / slope",
        [f"{TOTALS}a_total_allows_for_a_marginal_that_is_wrong"],
    ),
    Bug(
        "questions: the draws lack a GLM's errors",
        "_model/glm_errors.py",
        "open_errors=np.sqrt(lacking)",
        "open_errors=0 * lacking",
        [
            f"{TOTALS}a_total_is_as_unsure_as_least_squares_finds",
            f"{CONTRAST}an_effect_that_a_glm_holds_has_the_glms_error",
        ],
    ),
    Bug(
        "questions: what is given does not narrow the noise",
        "_predictive/paths.py",
        "own[:, len(self.normals) :]",
        "own[:, :]",
        [
            f"{GIVEN}it_is_the_joint_density_over_that_of_what_is_known",
            f"{GIVEN}a_sons_height_given_his_fathers_is_that_of_least_squares",
        ],
    ),
    Bug(
        "questions: what is given moves the noise the wrong way",
        "_predictive/paths.py",
        "mean = sum(own[:, [at]] * normal",
        "mean = sum(-own[:, [at]] * normal",
        [
            f"{GIVEN}given_atoms_it_is_that_of_the_samples_which_hit_them",
            f"{GIVEN}held_out_rows_are_calibrated_given_their_other_responses",
        ],
    ),
    Bug(
        "questions: an effect pairs different draws",
        "inspection/_contrast.py",
        "draws -= _quantity(chosen, before.rows, of, is_one_class)",
        "draws -= _quantity(chosen, before.rows, of, is_one_class)[::-1]",
        [f"{CONTRAST}it_is_the_difference_of_two_predictions"],
    ),
    Bug(
        "questions: an effect is half of what it is",
        "inspection/_contrast.py",
        "    blocks = np.split(",
        "    draws /= 2\n    blocks = np.split(",
        [
            f"{CONTRAST}a_confounded_effect_is_that_of_the_true_linear_model",
            f"{CONTRAST}the_average_is_covered",
            f"{CONTRAST}a_probability_moves_as_in_logistic_regression",
            f"{CONTRAST}a_median_moves_as_in_quantile_regression",
            f"{CONTRAST}in_a_trial_survival_moves_as_between_the_kaplan_meier_curves",
        ],
    ),
    Bug(
        "questions: a propensity is that of the other value",
        "inspection/_overlap.py",
        "return 1 - self._found[opposite]",
        "return self._found[opposite]",
        [f"{CONTRAST}a_lack_of_overlap_is_found_and_the_advice_works"],
    ),
    Bug(
        "questions: the hybrids take the wrong columns",
        "inspection/_shapley.py",
        "np.where(own.members[:, :, None],",
        "np.where(np.roll(own.members, 1, 0)[:, :, None],",
        [
            f"{SHAPLEY}a_quantile_has_the_values_of_all_the_coalitions",
            f"{SHAPLEY}a_class_has_the_values_of_its_probability",
        ],
    ),
    Bug(
        "questions: a rule is one bin off",
        "inspection/_trees.py",
        "min(highest - 1, len(bins.edges))",
        "min(highest, len(bins.edges))",
        [f"{TREES}the_trees_give_each_draws_own_median_at_new_rows"],
    ),
    Bug(
        "questions: a pruned leaf keeps its label",
        "inspection/_correlation.py",
        "own[own == n_leaves[tree]] = right",
        "pass",
        [f"{TREES}the_correlation_is_the_papers_dense_matrix"],
    ),
    Bug(
        "questions: a group's variance is its scale",
        "inspection/_correlation.py",
        "scale**2 * unit",
        "3 * scale * unit",
        [f"{TREES}rows_of_one_group_are_as_correlated_as_in_a_mixed_model"],
    ),
    Bug(
        "questions: a time's effect is for an hour",
        "inspection/_terms.py",
        "np.where(is_time, DAY, 1)",
        "np.where(is_time, DAY / 24, 1)",
        [
            f"{TERMS}slopes_are_those_of_least_squares_in_the_columns_own_units",
            f"{TERMS}a_classifier_has_the_slopes_of_a_probit_model",
            f"{TERMS}a_skewed_response_has_slopes_in_its_own_units",
        ],
    ),
    Bug(
        "questions: a group's slope is for a standard deviation",
        "_model/coefficients.py",
        'coefficients * constants["factors"][k] * self._rise()',
        "coefficients * self._rise()",
        [f"{TERMS}subjects_and_their_slopes_are_those_of_a_mixed_model"],
    ),
]

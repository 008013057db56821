"""Bugs in the weights and in the predictive."""

from planted_bugs.bug import Bug

AUTO = "copulas/test_auto.py::"
CLASSES = "estimators/test_classifier.py::"
HONEST = "estimators/test_honest_answers.py::"
PRECISION = "predictive/test_precision.py::"
COVERAGE = [
    AUTO + "test_a_misfit_is_reported_once_and_auto_cures_it",
    AUTO + "test_the_learnt_link_finds_noise_that_is_additive_in_y",
    AUTO + "test_a_small_far_mode_is_kept_apart",
    AUTO + "test_a_learnt_link_keeps_its_noise_on_few_rows",
    HONEST + "test_survey_weights_of_any_scale",
    HONEST + "test_copies_of_rows",
    HONEST + "test_a_first_missing_value_is_as_wide_as_not_knowing",
    HONEST + "test_a_signal_of_nothing_leaves_the_intervals_their_width",
    "estimators/test_residual_checks.py::"
    "test_a_spread_that_depends_on_a_column_is_named_and_auto_mends_it[False]",
    "sampler/test_warm_start.py::test_the_sample_doubles_and_the_fit_is_calibrated",
    "terms/test_terms.py::test_groups_past_255_are_learnt_and_new_ones_get_their_spread",
    "terms/test_terms.py::test_the_smooth_term_does_not_take_up_the_noise_of_few_rows",
]

BUGS = [
    Bug(
        "intervals are a fifth too wide",
        "_predictive/distribution.py",
        "mixture.quantile_scores(deviates.T)",
        "mixture.quantile_scores(1.2 * deviates.T)",
        COVERAGE,
    ),
    Bug(
        "intervals are a fifth too narrow",
        "_predictive/distribution.py",
        "mixture.quantile_scores(deviates.T)",
        "mixture.quantile_scores(0.8 * deviates.T)",
        [
            *COVERAGE,
            PRECISION + "test_quantiles_invert_the_cdf",
        ],
    ),
    Bug(
        "a band puts all that it leaves out in each tail",
        "_predictive/distribution.py",
        '(1 - checks.number(level, "level", 0, 1)) / 2',
        '1 - checks.number(level, "level", 0, 1)',
        [
            CLASSES + "test_bands_of_large_groups_have_the_binomial_width[two]",
            HONEST + "test_a_table_of_trials_keeps_all_its_information",
        ],
    ),
    Bug(
        "the bands of densities are those of one chain's first draws",
        "_predictive/distribution.py",
        "np.exp(np.minimum(logs, 700))",
        "np.exp(np.minimum(logs[:20], 700))",
        [CLASSES + "test_bands_cover_and_are_as_wide_as_the_errors"],
    ),
    Bug(
        "the bands of unordered classes are the range of the draws",
        "_estimators/classifier.py",
        "np.quantile(own, [tail, 1 - tail], axis=0)",
        "np.quantile(own, [0, 1], axis=0)",
        [
            CLASSES + "test_bands_of_large_groups_have_the_binomial_width[unordered]",
            CLASSES + "test_bands_of_unordered_classes_err_on_the_wide_side",
        ],
    ),
    Bug(
        "copies are merged without their weights",
        "_data/weights.py",
        "np.bincount(cells.of_row, given * is_alone)",
        "np.bincount(cells.of_row, is_alone)",
        ["data/test_weights.py::test_copies_add_up_their_weights"],
    ),
    Bug(
        "each copy of a row keeps the whole weight",
        "_sampler/input.py",
        "weights[source] / np.bincount(source)[source]",
        "weights[source]",
        [HONEST + "test_a_table_of_trials_keeps_all_its_information"],
    ),
    Bug(
        "a light row at an atom gets no copy",
        "_sampler/input.py",
        "np.ceil(weights)",
        "np.round(weights)",
        [CLASSES + "test_class_weights_multiply_the_odds_of_weighted_rows"],
    ),
    Bug(
        "class weights replace the rows' weights",
        "_model/fitting.py",
        "factors if counted is None else counted * factors",
        "factors",
        [CLASSES + "test_class_weights_multiply_the_odds_of_weighted_rows"],
    ),
    Bug(
        "a stack's weights ignore the rows' weights",
        "_model/pooling.py",
        "(_N_RESAMPLES, n_rows)) * row_weights",
        "(_N_RESAMPLES, n_rows))",
        [AUTO + "test_the_rows_that_weigh_most_choose_the_model"],
    ),
    Bug(
        "each chain with a learnt link gets its model's whole weight",
        "_predictive/rows.py",
        "share / n_sets) for",
        "share) for",
        [PRECISION + "test_probabilities_are_sums_over_the_draws[normal-learnt]"],
    ),
    Bug(
        "the density drops the learnt link's slope",
        "_predictive/components.py",
        "logs[2] += np.log(slopes)",
        "pass",
        [
            PRECISION + "test_probabilities_are_sums_over_the_draws[skewed-auto]",
            AUTO + "test_a_stack_has_a_proper_density_with_heavy_tails",
        ],
    ),
    Bug(
        "a stack's quantiles pair the weights with the wrong models",
        "_predictive/mixture.py",
        "[self.shares[k] for k in order]",
        "list(self.shares)",
        [PRECISION + "test_quantiles_invert_the_cdf[normal-auto]"],
    ),
    Bug(
        "a stack's mean weights its models equally",
        "_predictive/moments.py",
        "np.sum(np.array(self._mixture.shares)[:, None] * means, axis=0)",
        "np.mean(means, axis=0)",
        [PRECISION + "test_moments_and_the_crps_are_integrals_of_the_cdf[full-skewed-auto]"],
    ),
    Bug(
        "a stack samples its models equally",
        "_predictive/mixture.py",
        "np.r_[0, np.cumsum(self.shares)[:-1]]",
        "np.arange(len(self.parts)) / len(self.parts)",
        [AUTO + "test_the_draws_and_the_samples_of_a_stack_follow_its_weights"],
    ),
    Bug(
        "a stack's draws are not resampled",
        "_predictive/mixture.py",
        "self.parts if len(self.parts) == 1 else self.thinned(self.n_draws).parts",
        "self.parts",
        [AUTO + "test_the_draws_and_the_samples_of_a_stack_follow_its_weights"],
    ),
    Bug(
        "the moments have too few cells",
        "_predictive/moments.py",
        "_USUAL = cell_edges(6.5, 256)",
        "_USUAL = cell_edges(6.5, 16)",
        [
            PRECISION + "test_moments_and_the_crps_are_integrals_of_the_cdf",
            PRECISION + "test_the_crps_of_a_zero_is_an_integral_of_the_cdf",
        ],
    ),
    Bug(
        "the variance is taken about the median",
        "_predictive/moments.py",
        "_mean_parts(cells).sum(axis=1, keepdims=True)",
        "np.median(cells.means, axis=1, keepdims=True)",
        [
            PRECISION + "test_moments_and_the_crps_are_integrals_of_the_cdf[full-skewed-heavy]",
        ],
    ),
    Bug(
        "an atom's mass is its cdf",
        "_predictive/densities.py",
        "np.where(is_interval, low, -np.inf)",
        "np.full_like(low, -np.inf)",
        [
            PRECISION + "test_probabilities_are_sums_over_the_draws[counts-heavy]",
            PRECISION + "test_samples_follow_the_cdf[counts-auto]",
        ],
    ),
    Bug(
        "the joint density drops the conditional scale",
        "_predictive/paths.py",
        "np.log(slope / sd)",
        "np.log(slope)",
        [
            "estimators/test_joint.py::test_the_density_of_two_real_responses_adds_up_to_a_marginal_one"
        ],
    ),
    Bug(
        "the Brier score puts censoring before a tied event",
        "scoring/_rules.py",
        "np.maximum(n_later + n_censored, 1)",
        "(n_later + np.bincount(position))",
        ["estimators/test_censored.py::test_the_brier_score_of_tied_times_is_scikit_survivals"],
    ),
    Bug(
        "survival curves remember the first times asked",
        "_estimators/survival.py",
        "not np.array_equal(known, times)",
        "len(known) != len(times)",
        ["estimators/test_neighbours.py::test_survival_functions_serve_scikit_survival"],
    ),
]

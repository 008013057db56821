"""Bugs in the sampler, and in the reading and fitting of tables."""

from planted_bugs.bug import Bug


def enumerated(*cases: str) -> list[str]:
    return [
        f"sampler/test_enumeration.py::test_frequencies_match_the_exact_posterior[{c}]"
        for c in cases
    ]


def joint(copula: str) -> str:
    return f"copulas/test_copulas.py::test_the_sweep_keeps_the_joint_distribution[{copula}]"


BUGS = [
    Bug(
        "grow drops its proposal ratio",
        "_trees.pyx",
        "LOG[tree.n_leaves] - LOG[n_twigs]",
        "0",
        [
            *enumerated(
                "plain moves", "geometric prior", "fixed c", "least rows", "missing values, plain"
            ),
            joint("gaussian"),
        ],
    ),
    Bug(
        # For the cases where a grow is so likely that it is accepted with or without its ratio.
        "prune drops its proposal ratio",
        "_trees.pyx",
        "LOG[n_twigs] - LOG[tree.n_leaves - 1]",
        "0",
        enumerated("two trees", "sets, plain", "weights", "no data"),
    ),
    Bug(
        "informed moves drop the number of cuts",
        "_native/rules.pyx",
        "self.cuts) - log(n_rules)",
        "self.cuts)",
        enumerated("informed moves", "missing values, informed"),
    ),
    Bug(
        "informed sets drop their proposal probability",
        "_native/rules.pyx",
        "            - probability\n",
        "",
        enumerated("sets, informed", "sets with missing values"),
    ),
    Bug(
        "the printed log posterior of log c",
        "_sampler/algorithm.py",
        "zf, shape, rate)",
        "zf, shape + 1, rate)",
        [
            *enumerated("plain moves"),
            joint("gaussian"),
            "copulas/test_copulas.py::test_the_sweep_keeps_the_joint_distribution_without_atoms",
        ],
    ),
    Bug(
        "HMC ignores the kinetic energy",
        "_native/hmc.pyx",
        "gain += 0.5 * (momentum",
        "gain += 0.0 * (momentum",
        ["native/test_hmc.py::test_draws_match_quadrature"],
    ),
    Bug(
        "the density drops 1/s",
        "_native/kernels/mixture.h",
        "slopes[i] = link_slope;",
        "slopes[i] = 1;",
        [
            "predictive/test_predictive.py::test_gaussian_formulas_of_the_model",
            "predictive/test_predictive.py::test_methods_agree_by_quadrature[normal-kde-full-gaussian]",
        ],
    ),
    Bug(
        "the predictive drops s",
        "_predictive/posterior.py",
        "np.sqrt(1 + np.exp(own[:, :1]))",
        "np.ones((len(own), 1))",
        ["predictive/test_predictive.py::test_held_out_rows_are_calibrated"],
    ),
    Bug(
        "the trees see z, not z/s",
        "_sampler/state.py",
        "loops.scaled(self.scores, sqrt(1 + signal))",
        "loops.scaled(self.scores, 1.0)",
        [joint("gaussian")],
    ),
    Bug(
        "the latent step forgets the trees",
        "_sampler/algorithm.py",
        "state.location.fitted[rows]",
        "0 * state.location.fitted[rows]",
        [joint("gaussian")],
    ),
    Bug(
        "a move of c forgets g",
        "_native/kernels/tables.h",
        "log_double(slopes[start + i]) + 0.5",
        "0.5",
        [joint("student_t"), joint("skew_normal"), joint("heteroscedastic")],
    ),
    Bug(
        "variance leaves count rows twice",
        "_native/leaves.pyx",
        "self.bits, self.shape + 0.5 * totals.weight",
        "self.bits, self.shape + totals.weight",
        [
            joint("heteroscedastic"),
            "forest/test_forests.py::test_variance_leaves_follow_their_conjugate_posterior",
        ],
    ),
    Bug(
        "the pseudo-response's marginal is too narrow",
        "_noise/noise.py",
        "fineness), np.sqrt(signal), fineness)",
        "fineness), np.sqrt(signal / 2), fineness)",
        [
            "copulas/test_copulas.py::test_under_the_prior_the_response_has_its_marginal",
            "copulas/test_copulas.py::test_a_fit_to_no_data_predicts_the_marginal",
        ],
    ),
    Bug(
        "two modes get even knots",
        "_noise/noise.py",
        "return self.logpdf is not None and any(",
        "return False and any(",
        ["own/test_noise_with_modes.py::test_the_link_is_that_of_the_convolution"],
    ),
    Bug(
        "a swap leaves the link within an atom as it was",
        "_model/swapping.py",
        "[_laid_out(model, stretches) for model in fit.models]",
        "fit.models",
        [
            f"estimators/test_with_marginal.py::test_a_{name}"
            for name in (
                "learnt_link_follows_a_marginal_that_parts_its_atoms",
                "swap_is_the_same_after_a_file_and_stays_after_resume",
                "link_that_made_up_for_censoring_follows_a_marginal_of_whole_responses",
            )
        ],
    ),
    Bug(
        "a variant's trees never move",
        "_sampler/chain_run.py",
        "spec.steps()",
        "spec.steps()[not spec.noise.is_normal :]",
        ["copulas/test_copulas.py::test_a_variant_wins_on_its_own_kind_of_noise"],
    ),
    Bug(
        "the trees ignore the weights",
        "_sampler/algorithm.py",
        "state.c, state.input.weights, 1.0)",
        "state.c, None, 1.0)",
        ["copulas/test_copulas.py::test_weights_give_the_posterior_of_repeated_rows[gaussian]"],
    ),
    Bug(
        "the Dirichlet step ignores the splits",
        "_sampler/sparsity.py",
        "shapes = counts +",
        "shapes = 0 * counts + 1 +",
        [
            *enumerated("dirichlet prior"),
            "copulas/test_copulas.py::test_the_dirichlet_prior_finds_the_useful_columns",
        ],
    ),
    Bug(
        "latent variables skip a correction",
        "_native/kernels/latent.h",
        "< exp_double(bounds[i]) ?",
        "< 1 + 0 * bounds[i] ?",
        ["native/test_kernels.py::test_gamma"],
    ),
    Bug(
        "far truncated normals are too spread",
        "_native/kernels/latent.h",
        "near * near - 2 * log1p",
        "near * near - 3 * log1p",
        ["native/test_kernels.py::test_truncated_normal"],
    ),
    Bug(
        "rows share their random numbers",
        "_predictive/distribution.py",
        "rng.standard_normal(shape))",
        "rng.standard_normal(shape)[..., :1] + np.zeros(shape))",
        ["predictive/test_predictive.py::test_samples_of_each_row_are_independent_and_seeded"],
    ),
    Bug(
        "a term's scale ignores its coefficients",
        "_sampler/term_scales.py",
        "part.size * t + part.squares",
        "(part.size + 1) * t + part.squares",
        [
            f"terms/test_terms.py::test_a_term_keeps_the_joint_distribution[{t}]"
            for t in ("linear", "groups")
        ],
    ),
    Bug(
        "the variance forest forgets the heavy tails",
        "copulas/_heteroscedastic.py",
        " * np.sqrt(precisions)",
        "",
        [
            "terms/test_terms.py::test_terms_keep_the_joint_distribution_under_heavy_heteroscedastic_noise"
        ],
    ),
    Bug(
        "c counts its leaves twice under a fixed link",
        "_sampler/algorithm.py",
        "standard_gamma(shape)",
        "standard_gamma(shape + n_leaves / 2)",
        ["sampler/test_couplings.py::test_a_link_that_is_held_fixed[normal]"],
    ),
    Bug(
        "a response ignores the others' noise",
        "_sampler/couplings.py",
        "state.condition_on(shift,",
        "state.condition_on(0 * shift,",
        ["sampler/test_couplings.py::test_correlated_responses[trees]"],
    ),
    Bug(
        "the correlations count too few rows",
        "_sampler/couplings.py",
        "products, n, 2,",
        "products, n - 2, 2,",
        ["sampler/test_couplings.py::test_correlated_responses[trees]"],
    ),
    Bug(
        "a losing class may pass the winner",
        "_sampler/couplings.py",
        "np.where(is_own, np.inf, largest_other)",
        "np.where(is_own, np.inf, largest_other + 1)",
        ["sampler/test_couplings.py::test_competing_classes"],
    ),
    Bug(
        "the competing classes' probabilities ignore the covariates",
        "_sampler/couplings.py",
        "is_own = state.input.scores.high == np.inf",
        "is_own = state.input.scores.high[::-1] == np.inf",
        ["estimators/test_classifier.py::test_unordered_classes"],
    ),
    Bug(
        "weights keep their scale",
        "_data/weights.py",
        "weights *= weights[telling].sum() / np.square(weights[telling]).sum()",
        "weights *= 30 / weights[telling].mean()",
        [
            "estimators/test_honest_answers.py::test_survey_weights_of_any_scale",
            "estimators/test_honest_answers.py::test_copies_of_rows",
        ],
    ),
    Bug(
        "an unknown cell has one stand-in",
        "_predictive/posterior.py",
        "_N_STAND_INS = 128",
        "_N_STAND_INS = 1",
        [
            "estimators/test_honest_answers.py::test_a_first_missing_value_is_as_wide_as_not_knowing",
            "estimators/test_honest_answers.py::"
            "test_an_unseen_level_is_as_wide_as_the_spread_of_the_levels",
        ],
    ),
    Bug(
        "a stack weights its models the wrong way round",
        "_model/stacking.py",
        "least_crps(errors, data",
        "least_crps(errors[::-1], data",
        ["copulas/test_auto.py::test_the_better_model_gets_the_weight"],
    ),
    Bug(
        "the learnt link lets a jump wear down",
        "_noise/learnt_link.py",
        "_JUMP_STEP = 0.5",
        "_JUMP_STEP = -99",
        ["copulas/test_auto.py::test_a_small_far_mode_is_kept_apart"],
    ),
    Bug(
        "a stack keeps the models that spill",
        "_model/misfit.py",
        "is_spilling[k] = True",
        "pass",
        ["copulas/test_auto.py::test_a_model_that_spills_between_two_modes_loses_its_weight"],
    ),
    Bug(
        "heavy tails may turn normal",
        "copulas/_heteroscedastic.py",
        "2 + 6 / (1 + exp(-1 - 1.2 * coordinate))",
        "2 + exp(2 + 1.2 * coordinate)",
        ["copulas/test_auto.py::test_heavy_tails_stay_heavy_on_a_table_without_outliers"],
    ),
    Bug(
        "the learnt link spends no degrees of freedom",
        "_noise/learnt_link.py",
        "share = n_left / (n_rows + barrier.sum())",
        "share = 1.0",
        ["copulas/test_auto.py::test_a_learnt_link_keeps_its_noise_on_few_rows"],
    ),
    Bug(
        "the calibration band is pointwise",
        "plot/_held_out.py",
        '0.999 * np.quantile(least_tails, 0.05, method="lower")',
        "0.025",
        ["test_plot.py::test_the_calibration_band_is_simultaneous"],
    ),
    Bug(
        "the warm start forgets the trees' values",
        "_sampler/warm_start.py",
        "np.concatenate(values)",
        "np.concatenate(values)[::-1].copy()",
        ["sampler/test_warm_start.py::test_the_fitted_values_follow_the_trees_onto_more_rows"],
    ),
    Bug(
        "the prior holds c up",
        "_model/defaults.py",
        "_SCALE = 0.03",
        "_SCALE = 18 / 7",
        [
            "estimators/test_honest_answers.py::test_a_signal_of_nothing_leaves_the_intervals_their_width"
        ],
    ),
    Bug(
        "a frequency table is not counted",
        "_data/weights.py",
        "        if are_counts:\n",
        "        if False:\n",
        [
            "estimators/test_textbook.py::test_a_table_of_admissions_has_the_logistic_glms_rates_and_intervals",
            "data/test_weights.py::test_a_frequency_table_is_counted",
        ],
    ),
    Bug(
        "every tie is a copy",
        "_data/weights.py",
        "np.bincount(self._pattern)[self._pattern] > 1",
        "np.bincount(self._pattern)[self._pattern] < 1",
        [
            "estimators/test_textbook.py::test_insect_counts_have_the_poisson_glms_means_and_intervals",
        ],
    ),
    Bug(
        "tied rows share one weight",
        "_data/weights.py",
        "given = np.ones(len(y)) if weights is None else weights",
        "given = weights = 1 / np.bincount(cells.of_row)[cells.of_row]",
        ["data/test_weights.py::test_ties_by_chance_are_no_copies"],
    ),
    Bug(
        "censored rows count as events",
        "marginals/_turnbull.py",
        "shares * is_event",
        "shares",
        [
            "marginals/test_incomplete.py::test_right_censoring_gives_kaplan_and_meiers_curve",
            "estimators/test_textbook.py::test_survival_in_each_subgroup_is_kaplan_and_meiers",
        ],
    ),
    Bug(
        "Turnbull's estimate stops early",
        "marginals/_turnbull.py",
        "_TOLERANCE = 1e-7",
        "_TOLERANCE = 3",
        [
            "marginals/test_incomplete.py::test_overlapping_intervals_reach_the_greatest_likelihood",
            "marginals/test_incomplete.py::test_many_overlapping_intervals_give_the_true_distribution",
        ],
    ),
    Bug(
        "a tie does not exclude the limit",
        "marginals/_turnbull.py",
        "bool(np.isin(low[high == np.inf], exact).any())",
        "False",
        [
            "estimators/test_censored.py::test_an_event_on_the_limit_shows_that_the_others_came_after_it"
        ],
    ),
    Bug(
        "an assumed tail is twice too wide",
        "marginals/_open_tails.py",
        "(heights - up[-1]) / slope",
        "2 * (heights - up[-1]) / slope",
        [
            "marginals/test_incomplete.py::test_the_tail_below_a_limit_of_detection_follows_the_data",
            "marginals/test_incomplete.py::test_the_tail_above_a_cap_follows_the_data",
        ],
    ),
    Bug(
        "long tails are only smoothed",
        "marginals/_long_tails.py",
        "if shape < 0.01:",
        "if shape < 1:",
        [
            "marginals/test_long_tails.py::test_the_marginal_has_the_samples_mean",
            "marginals/test_long_tails.py::test_predicted_amounts_add_up_to_the_total",
            "marginals/test_long_tails.py::test_a_cluster_in_the_tail_stays_where_it_is",
        ],
    ),
    Bug(
        "the Pareto tail has half its shape",
        "marginals/_long_tails.py",
        "(beyond**-shape - 1) / shape",
        "(beyond ** (-shape / 2) - 1) / shape",
        [
            "marginals/test_long_tails.py::test_the_far_tail_is_that_of_scipys_generalised_pareto_fit"
        ],
    ),
    Bug(
        "dependent censoring is not seen",
        "_model/follow_up.py",
        "                return True\n",
        "                return False\n",
        [
            "estimators/test_censored.py::test_follow_up_that_depends_on_a_column_does_not_bias_the_predictions"
        ],
    ),
    Bug(
        "missing entries are not filled in",
        "_model/training.py",
        "_MIN_MISSING_SHARE = 0.02",
        "_MIN_MISSING_SHARE = 1",
        [
            "estimators/test_joint.py::test_a_response_that_is_missing_at_random_keeps_its_mean",
            "estimators/test_joint.py::test_a_skewed_response_that_is_missing_at_random_keeps_its_quartiles",
        ],
    ),
    Bug(
        "the residuals' spread is not looked at",
        "_model/column_misfit.py",
        "in (_SPREAD, _SKEW, _PEAK)",
        "in (_CENTRE,)",
        [
            "estimators/test_residual_checks.py::test_a_spread_that_depends_on_a_column_is_named_and_auto_mends_it",
            "estimators/test_residual_checks.py::test_a_mild_difference_shows_only_in_the_summary",
            "estimators/test_residual_checks.py::test_a_shape_that_depends_on_a_column_is_named",
        ],
    ),
    Bug(
        "the groups' loadings ignore the determinant",
        "_native/regression.pyx",
        " / 2 - log(C[j, j])",
        " / 2",
        ["terms/test_terms.py::test_loadings_are_accepted_by_the_ratio_of_scipys_normal_densities"],
    ),
    Bug(
        "the groups' loadings never move",
        "_native/regression.pyx",
        "if -exponential[j] < proposed - reached:",
        "if proposed != proposed:",
        [
            "terms/test_terms.py::test_new_growth_curves_start_alike_and_fan_out",
            "estimators/test_textbook.py::test_growth_curves_have_the_mixed_models_covariance",
        ],
    ),
    Bug(
        "a plotted effect is for half a level",
        "_model/coefficients.py",
        "draws[:, alike] -= base.mean(axis=1, keepdims=True)",
        "draws[:, alike] = (draws[:, alike] - base.mean(axis=1, keepdims=True)) / 2",
        ["estimators/test_textbook.py::test_plotted_effects_are_those_of_least_squares"],
    ),
    Bug(
        "importances ignore the spread",
        "_model/importance.py",
        "part.inverse_scale is not None and not is_plain",
        "False",
        ["estimators/test_honest_answers.py::test_importances_see_the_spread_and_not_pure_noise"],
    ),
    Bug(
        "the default trend has no fences",
        "_utils/coding.py",
        "_FENCE = 2.2",
        "_FENCE = 1e9",
        ["terms/test_terms.py::test_an_outlier_in_a_column_does_not_carry_the_default_trend_away"],
    ),
    Bug(
        "a row runs away in silence",
        "_model/far_rows.py",
        "_MIN_SCORE = 3.5",
        "_MIN_SCORE = 1e9",
        ["terms/test_terms.py::test_a_row_whose_columns_part_does_not_run_away_in_silence"],
    ),
    Bug(
        "a step that reads the link's kind passes for a right one",
        "_sampler/own_steps.py",
        '"linear" if self.is_misled else super().link_kind',
        "self.fail() if self.is_misled else super().link_kind",
        ["own/test_rules_for_c.py::test_a_rule_that_cannot_know_the_model_is_refused"],
    ),
    Bug(
        "the summary names the wrong prior",
        "_model/summary.py",
        "spec.b * spec.n_trees:g",
        "spec.b:g",
        [
            "estimators/test_defaults.py::test_the_defaults_that_it_names_give_the_same_draws_when_passed"
        ],
    ),
    Bug(
        "a binary slope is shown for a standard deviation",
        "_model/coefficients.py",
        "if len(bins.edges) > 1 else gap",
        "if gap else gap",
        ["terms/test_effects.py::test_a_binary_slope_is_each_groups_difference_in_a_mixed_model"],
    ),
    Bug(
        "a linear effect is shown for a unit of its column",
        "_model/coefficients.py",
        'return column, 1 / constants["factors"][k] if',
        "return column, 1.0 if",
        ["terms/test_effects.py::test_a_linear_effect_is_the_least_squares_slope_over_the_noise"],
    ),
]

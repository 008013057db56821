"""Bugs in a term's own trees, in priors that are not normal, and in `Forest` and `Monotone`."""

from planted_bugs.bug import Bug

FOREST = "terms/test_forest.py::test_"
MONOTONE = "terms/test_monotone.py::test_"
TREES = "inspection/test_trees_and_correlation.py::test_"
JOINT = "it_keeps_the_joint_distribution"

BUGS = [
    Bug(
        "shapes: a row weighs |t| and not t²",
        "_sampler/trees_state.py",
        "trees.variances * counts",
        "np.abs(trees.times) * counts",
        [f"{FOREST}{JOINT}"],
    ),
    Bug(
        "shapes: rows that weigh alike weigh half",
        "_sampler/trees_state.py",
        "precisions * self._squares[0]",
        "precisions * self._squares[0] / 2",
        [f"{FOREST}{JOINT}"],
    ),
    Bug(
        "shapes: the leaves' squares lack the number of trees",
        "_sampler/trees_state.py",
        "squares * self._n_trees * self._unit_variance",
        "squares * self._unit_variance",
        [f"{FOREST}{JOINT}"],
    ),
    Bug(
        "shapes: the trade with the common slope has no noise",
        "_sampler/trees_state.py",
        "mean + rng.standard_normal() / sqrt(precision)",
        "mean",
        [f"{FOREST}{JOINT}"],
    ),
    Bug(
        "shapes: the long step forgets the prior of the scale",
        "_sampler/long_steps.py",
        "return log_prior + state.log_likelihood_at(",
        "return state.log_likelihood_at(",
        [f"{FOREST}{JOINT}", f"{MONOTONE}{JOINT}"],
    ),
    Bug(
        "shapes: the scale sees a normal prior",
        "_sampler/term_scales.py",
        "return log_prior + part.effect.log_prior(t)",
        "pass",
        [f"{MONOTONE}{JOINT}"],
    ),
    Bug(
        "shapes: the slab's evidence lacks its width",
        "_native/ramps.pyx",
        "_mills_ratio(a) / (scale * root)",
        "_mills_ratio(a) / scale",
        [
            f"{MONOTONE}{JOINT}",
            f"{MONOTONE}the_step_draws_from_the_posterior_that_quadrature_finds",
        ],
    ),
    Bug(
        "shapes: the ramps' variance forgets their mean",
        "terms/_monotone.py",
        "(p * sums) ** 2 + ",
        "",
        [f"{MONOTONE}the_curve_is_centred_and_has_the_variances_that_it_claims"],
    ),
    Bug(
        "shapes: a curve always rises",
        "terms/_monotone.py",
        "sign * heights",
        "heights",
        [
            f"{MONOTONE}house_prices_give_the_curve_of_isotonic_regression",
            f"{MONOTONE}no_quantile_of_any_row_breaks_it",
        ],
    ),
    Bug(
        "shapes: a curve has few ramps",
        "terms/_monotone.py",
        "_N_RAMPS = 48",
        "_N_RAMPS = 4",
        [f"{MONOTONE}a_step_is_found_at_least_as_well_as_by_isotonic_regression"],
    ),
    Bug(
        "shapes: a term that names no columns sees a reserved one",
        "terms/_resolve.py",
        "for own in groups + kept for",
        "for own in groups for",
        [f"{FOREST}who_sees_which_column", f"{MONOTONE}no_quantile_of_any_row_breaks_it"],
    ),
    Bug(
        "shapes: predictions halve a term's trees",
        "_predictive/posterior.py",
        "sums * effect.times",
        "sums * effect.times / 2",
        [
            f"{FOREST}a_slope_that_varies_is_recovered_with_bands_that_cover",
            f"{FOREST}the_slopes_of_two_kinds_of_house_are_those_of_least_squares",
            f"{FOREST}forests_without_times_are_additive_and_find_what_splines_do",
            f"{TREES}the_trees_of_forests_give_each_draws_own_median",
            "terms/test_curves.py::test_the_curve_is_the_true_one_in_units_of_the_noise",
        ],
    ),
    Bug(
        "shapes: effects are additive in the normal scores",
        "_model/defaults.py",
        "bends_effects and has_effects",
        "False",
        [f"{FOREST}a_constant_effect_is_found_constant_and_as_least_squares_finds_it"],
    ),
    Bug(
        "shapes: a stiff link stays in y",
        "_sampler/link_step.py",
        "_HELD_SHARE = 0.25",
        "_HELD_SHARE = 1",
        [f"{FOREST}an_effect_that_is_a_constant_ratio_is_found_as_such"],
    ),
]

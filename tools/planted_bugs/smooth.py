"""Bugs in the smooth term: its kernel, the search for it, and its local part."""

from planted_bugs.bug import Bug

SMOOTH = "terms/test_smooth.py::test_"
GRADIENT = f"{SMOOTH}the_gradient_of_the_evidence_is_its_finite_difference"
SUM = f"{SMOOTH}with_every_site_for_a_neighbour_the_two_parts_add_up_to_the_kernel"
ROUGH = f"{SMOOTH}it_predicts_a_rough_process_as_the_exact_one_does_and_its_knots_alone_cannot"
JOINT = f"{SMOOTH}the_local_part_keeps_the_joint_distribution"

BUGS = [
    Bug(
        "smooth: a row past the trend's clip brings no warning",
        "_model/far_rows.py",
        "_MAX_LEFT_OUT = 8",
        "_MAX_LEFT_OUT = 1e9",
        ["terms/test_terms.py::test_a_typo_that_breaks_an_identity_among_the_columns_is_reported"],
    ),
    Bug(
        "smooth: the Matern slope is by the scaled distance",
        "_native/kernels/covariance.h",
        "-5.0 / 6 * (1 + d)",
        "-1.0 / 6 * (1 + d)",
        [GRADIENT],
    ),
    Bug(
        "smooth: the evidence lacks the Jacobian of the scores' warp",
        "terms/_evidence.py",
        " - counts @ at.score_slopes",
        "",
        [f"{SMOOTH}the_evidence_is_scipys_normal_density_under_scikit_learns_kernels", GRADIENT],
    ),
    Bug(
        "smooth: the kernel need not beat the plain one",
        "terms/_metric.py",
        "if gain <= by_chance:",
        "if False:",
        [f"{SMOOTH}on_few_rows_the_kernel_stays_plain_unless_a_line_will_not_do"],
    ),
    Bug(
        "smooth: a plainly worse model stays in a stack",
        "_model/pooling.py",
        "~is_worse | is_needed",
        "~is_worse | is_worse",
        ["estimators/test_residual_checks.py::test_auto_gives_each_arm_intervals_of_its_own_width"],
    ),
    Bug(
        "smooth: the process is flat from the last row",
        "terms/_smooth.py",
        "_REACH = 0.25",
        "_REACH = 0",
        [f"{SMOOTH}the_months_after_the_last_are_not_predicted_as_surely_as_the_last"],
    ),
    Bug(
        "smooth: a stack's coverage counts the rows outside its intervals",
        "_model/stacking.py",
        "(not_above > 0.05) & (below < 0.95)",
        "(not_above >= 0) & (below <= 1)",
        ["copulas/test_auto.py::test_a_stack_says_when_its_intervals_miss_the_held_out_rows"],
    ),
    Bug(
        "smooth: a stack on few rows has no lean",
        "_model/stacking.py",
        "_MOST_LEAN, _ENOUGH_HELD_OUT = 0.6",
        "_MOST_LEAN, _ENOUGH_HELD_OUT = 0.0",
        ["copulas/test_auto.py::test_few_rows_lean_to_the_plainest_model"],
    ),
    Bug(
        "smooth: no tail is logged",
        "terms/_warp.py",
        "abs(skewness := _skewness(column)) < _LONG_TAILED",
        "abs(skewness := _skewness(column)) < 1e9",
        [f"{SMOOTH}a_long_tailed_column_is_learnt_nearly_as_well_as_its_log"],
    ),
    Bug(
        "smooth: the principal components keep their sizes",
        "terms/_warp.py",
        " / np.sqrt(variances[is_kept])",
        "",
        [f"{SMOOTH}it_finds_a_faint_direction_among_collinear_columns"],
    ),
    Bug(
        "smooth: a new row has no variance of its own",
        "terms/_local.py",
        'waves *= np.sqrt(self.constants["optimism"] * found.variances)[:, None]',
        "waves *= 0",
        [SUM, ROUGH],
    ),
    Bug(
        "smooth: the waves are as long as the gaps between the sites",
        "terms/_local.py",
        "_WAVES_PER_GAP = 3",
        "_WAVES_PER_GAP = 1",
        [f"{SMOOTH}a_total_of_new_rows_varies_as_under_the_exact_process_in_many_columns"],
    ),
    Bug(
        "smooth: the local part counts the knots' share again",
        "terms/_local.py",
        "R -= features @ features.swapaxes(1, 2)",
        "pass",
        [SUM],
    ),
    Bug(
        "smooth: the sites' prior is by the scale and not its square",
        "terms/_local.py",
        "np.full(len(residuals), scale**-2)",
        "np.full(len(residuals), 1 / scale)",
        [JOINT],
    ),
    Bug(
        "smooth: the sparse scan draws with the variance for the sd",
        "_native/neighbours.pyx",
        "normal[j] / sqrt(precision)",
        "normal[j] / precision",
        [f"{SMOOTH}a_sparse_scan_has_the_moments_of_weighted_least_squares"],
    ),
]

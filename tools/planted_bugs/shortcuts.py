"""Bugs in the shortcuts that only save time or memory."""

from planted_bugs.bug import Bug

BUGS = [
    Bug(
        "shortcut: the padding counts towards the first leaf",
        "_native/kernels/subsets.h",
        "p->sums[0] -= add_lanes(padding);",
        "",
        ["native/test_kernels.py::test_update_and_sum"],
    ),
    Bug(
        "shortcut: the steps of an old model begin to rest",
        "_model/model_fit.py",
        '{"rests": False, ',
        '{"rests": True, ',
        ["files/test_old_models.py::test_files_of_format_2_still_open"],
    ),
    Bug(
        "shortcut: latent scores forget the noise's scale",
        "_native/loops.pyx",
        "(f[i] + sd * out[i])",
        "(f[i] + out[i])",
        ["native/test_kernels.py::test_normal_scores_within"],
    ),
    Bug(
        "shortcut: the trees forget a term that rests",
        "_forest/location.py",
        "target = target - self._of_terms",
        "target = target - sum(term.fitted for term in self.drawn_terms)",
        ["terms/test_terms.py::test_a_term_that_rests_keeps_the_joint_distribution"],
    ),
    Bug(
        "shortcut: a mean takes the guide's curve for that of all the draws",
        "_predictive/components.py",
        "mixture_quantiles([part], [1.0], deviates, True, guide, tails)",
        "mixture_quantiles([guide or part], [1.0], deviates, True, None, tails)",
        ["predictive/test_precision.py::test_a_mean_from_enough_draws_to_be_guided_is_as_precise"],
    ),
    Bug(
        "shortcut: every draw takes the first stand-in of its batch",
        "_predictive/posterior.py",
        "by_run[np.arange(len(out)), run_of_draw]",
        "by_run[:, 0]",
        [
            "predictive/test_precision.py::"
            "test_a_first_missing_value_is_predicted_alike_alone_and_among_many_rows"
        ],
    ),
    Bug(
        "shortcut: kept values are cut and not rounded",
        "_native/draws.pxd",
        "(bits + 0x80u) &",
        "bits &",
        ["files/test_pickles.py::test_kept_values_are_rounded_to_the_nearest"],
    ),
    Bug(
        "shortcut: a sketch forgets the weights",
        "_data/partitioned.py",
        "None if (weights == 1).all() else weights",
        "None",
        [
            "data/test_partitioned.py::"
            "test_a_sketch_gives_even_bins_and_keeps_rare_values_and_sentinels"
        ],
    ),
]

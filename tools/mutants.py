"""Plant bugs, one at a time in a scratch copy, and see the tests catch each.

Arguments choose the bugs whose names contain them.
"""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).resolve().parent.parent


class Bug(NamedTuple):
    name: str
    file: str
    right: str
    wrong: str
    tests: list[str]  # each must fail


def enumerated(*cases: str) -> list[str]:
    return [
        f"sampler/test_enumeration.py::test_frequencies_match_the_exact_posterior[{c}]"
        for c in cases
    ]


def joint(copula: str) -> str:
    return f"copulas/test_copulas.py::test_the_sweep_keeps_the_joint_law[{copula}]"


BUGS = [
    Bug(
        "grow drops its proposal ratio",
        "_trees.pyx",
        "log(<double>tree.n_leaves / n_twigs)",
        "0",
        [
            *enumerated("plain moves", "geometric prior", "fixed c", "least rows", "gaps, plain"),
            joint("gaussian"),
        ],
    ),
    Bug(
        # For the cases where a grow is so likely that it is accepted with or without its ratio.
        "prune drops its proposal ratio",
        "_trees.pyx",
        "log(<double>n_twigs / (tree.n_leaves - 1))",
        "0",
        enumerated("two trees", "sets, plain", "weights", "no data"),
    ),
    Bug(
        "informed moves drop the number of cuts",
        "_native/rules.pyx",
        ") - log(self.n_rules)",
        ")",
        enumerated("informed moves", "gaps, informed"),
    ),
    Bug(
        "informed sets drop their proposal chance",
        "_native/rules.pyx",
        "            - chance\n",
        "",
        enumerated("sets, informed", "sets with gaps"),
    ),
    Bug(
        "the printed log posterior of log c",
        "_sampler/algorithm.py",
        "n_leaves / 2 + a,",
        "n_leaves / 2 + a + 1,",
        [
            *enumerated("plain moves"),
            joint("gaussian"),
            "copulas/test_copulas.py::test_the_sweep_keeps_the_joint_law_without_atoms",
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
        "_posterior/draws.py",
        'np.sqrt(1 + np.exp(points["link"][:, 0]))',
        'np.ones(len(points["link"]))',
        ["predictive/test_predictive.py::test_held_out_rows_are_calibrated"],
    ),
    Bug(
        "the trees see z, not z/s",
        "_sampler/chain.py",
        "return state.link().forward(state.scores)[0]",
        "return state.scores * 1.0",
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
        "_native/kernels/laws.h",
        "log_double(slopes[i]) + 0.5",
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
        "_noise/family.py",
        "convolved(logpdf, np.sqrt(signal))",
        "convolved(logpdf, np.sqrt(signal / 2))",
        [
            "copulas/test_copulas.py::test_under_the_prior_the_response_has_its_marginal",
            "copulas/test_copulas.py::test_a_fit_to_no_data_predicts_the_marginal",
        ],
    ),
    Bug(
        "a variant's trees never move",
        "_sampler/job.py",
        "self.copula.steps()",
        "self.copula.steps()[not self.copula.noise.is_normal :]",
        ["copulas/test_copulas.py::test_a_variant_wins_on_its_own_kind_of_noise"],
    ),
    Bug(
        "the trees ignore the weights",
        "_sampler/algorithm.py",
        "chain.c, chain.weights)",
        "chain.c)",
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
        "uniforms[n + i] < exp_double(bound) ? d * v : -1",
        "uniforms[n + i] < 1 + 0 * bound ? d * v : -1",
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
]


def main() -> int:
    bugs = [bug for bug in BUGS if any(word in bug.name for word in sys.argv[1:] or [""])]
    missed = 0
    with tempfile.TemporaryDirectory() as scratch:
        copy = Path(scratch, "copy")
        site = Path(scratch, "site")
        skipped = shutil.ignore_patterns(".*", "build", "results", "*.so", "__pycache__")
        shutil.copytree(ROOT, copy, ignore=skipped)
        environment = {**os.environ, "PYTHONPATH": str(site), "PYTHONDONTWRITEBYTECODE": "1"}

        def run(*command: str, check: bool = True) -> int:
            options = {"cwd": copy, "env": environment, "stdout": subprocess.DEVNULL}
            return subprocess.run(command, check=check, **options).returncode

        places = [f"-Dpython.{kind}libdir={site}" for kind in ("plat", "pure")]
        run("meson", "setup", "build", "-Doptimization=1", *places)
        run("meson", "install", "-C", "build")
        # A test that fails anyway would seem to catch every bug.
        tests = sorted({f"tests/{test}" for bug in bugs for test in bug.tests})
        if run("pytest", "-n", "logical", *tests, check=False):
            sys.exit("The tests do not pass without a planted bug.")
        for bug in bugs:
            path = copy / "cpbart" / bug.file
            source = path.read_text()
            if source.count(bug.right) != 1:
                sys.exit(f"{bug.file} no longer has one place for the bug {bug.name!r}.")
            path.write_text(source.replace(bug.right, bug.wrong))
            run("meson", "install", "-C", "build")
            for test in bug.tests:
                caught = run("pytest", "-x", f"tests/{test}", check=False) == 1
                missed += not caught
                print(f"{'caught' if caught else 'MISSED'}: {bug.name} | {test}", flush=True)
            path.write_text(source)
    return missed


if __name__ == "__main__":
    sys.exit(main())

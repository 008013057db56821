"""Plant bugs, one at a time in a scratch copy, and see a statistical test catch each.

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
    return [f"test_enumeration.py::test_frequencies_match_the_exact_posterior[{c}]" for c in cases]


def joint(copula: str) -> str:
    return f"test_copulas.py::test_the_sweep_keeps_the_joint_law[{copula}]"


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
        "_rules.pyx",
        ") - log(self.n_rules)",
        ")",
        enumerated("informed moves", "gaps, informed"),
    ),
    Bug(
        "informed sets drop their proposal chance",
        "_rules.pyx",
        "            - chance\n",
        "",
        enumerated("sets, informed", "sets with gaps"),
    ),
    Bug(
        "the printed log posterior of log c",
        "copulas/_steps.py",
        "n_leaves / 2 + settings.a,",
        "n_leaves / 2 + settings.a + 1,",
        [
            *enumerated("plain moves"),
            joint("gaussian"),
            "test_copulas.py::test_the_sweep_keeps_the_joint_law_without_atoms",
        ],
    ),
    Bug(
        "HMC ignores the kinetic energy",
        "_hmc.pyx",
        "gain += 0.5 * (momentum",
        "gain += 0.0 * (momentum",
        ["test_hmc.py::test_draws_match_quadrature"],
    ),
    Bug(
        "the density drops 1/s",
        "_kernels/mixture.h",
        "slopes[i] = stretch;",
        "slopes[i] = 1;",
        [
            "test_predictive.py::test_gaussian_formulas_of_the_model",
            "test_predictive.py::test_methods_agree_by_quadrature[normal-kde-full-gaussian]",
        ],
    ),
    Bug(
        "the predictive drops s",
        "_posterior.py",
        "np.sqrt(1 + np.exp(points[:, 0]))",
        "np.ones(len(points))",
        ["test_predictive.py::test_held_out_rows_are_calibrated"],
    ),
    Bug(
        "the trees see z, not z/s",
        "copulas/_chain.py",
        "return self._scores * sqrt(1 + self._signal(self.c))",
        "return self._scores * 1.0",
        [joint("gaussian")],
    ),
    Bug(
        "the latent step forgets the trees",
        "_latent.py",
        "chain.mean_forest.fitted[rows],",
        "0 * chain.mean_forest.fitted[rows],",
        [joint("gaussian")],
    ),
    Bug(
        "a move of c forgets g",
        "_kernels/laws.h",
        "log_double(slopes[i]) + 0.5",
        "0.5",
        [joint("student_t"), joint("skew_normal"), joint("heteroscedastic")],
    ),
    Bug(
        "variance leaves count rows twice",
        "_leaves.pyx",
        "self.bits, self.shape + 0.5 * totals.weight",
        "self.bits, self.shape + totals.weight",
        [
            joint("heteroscedastic"),
            "test_forests.py::test_variance_leaves_follow_their_conjugate_posterior",
        ],
    ),
    Bug(
        "the pseudo-response's marginal is too narrow",
        "copulas/_noise.py",
        "convolved(logpdf, np.sqrt(signal))",
        "convolved(logpdf, np.sqrt(signal / 2))",
        [
            "test_copulas.py::test_under_the_prior_the_response_has_its_marginal",
            "test_copulas.py::test_a_fit_to_no_data_predicts_the_marginal",
        ],
    ),
    Bug(
        "a variant's trees never move",
        "_gibbs.py",
        "*copula.steps(), *after",
        "*copula.steps()[bool(copula.noise._links):], *after",
        ["test_copulas.py::test_a_variant_wins_on_its_own_kind_of_noise"],
    ),
    Bug(
        "the trees ignore the weights",
        "copulas/_gaussian.py",
        "chain.c, chain.weights)",
        "chain.c)",
        ["test_copulas.py::test_weights_give_the_posterior_of_repeated_rows[gaussian]"],
    ),
    Bug(
        "the Dirichlet step ignores the splits",
        "_sparsity.py",
        "shapes = counts +",
        "shapes = 0 * counts + 1 +",
        [
            *enumerated("dirichlet prior"),
            "test_copulas.py::test_the_dirichlet_prior_finds_the_useful_columns",
        ],
    ),
    Bug(
        "latent variables skip a correction",
        "_kernels/latent.h",
        "uniforms[n + i] < exp_double(bound) ? d * v : -1",
        "uniforms[n + i] < 1 + 0 * bound ? d * v : -1",
        ["test_kernels.py::test_gamma"],
    ),
    Bug(
        "far truncated normals are too spread",
        "_kernels/latent.h",
        "near * near - 2 * log1p",
        "near * near - 3 * log1p",
        ["test_kernels.py::test_truncated_normal"],
    ),
    Bug(
        "rows share their random numbers",
        "_predictive.py",
        "rng.standard_normal(shape))",
        "rng.standard_normal(shape)[..., :1] + np.zeros(shape))",
        ["test_predictive.py::test_samples_of_each_row_are_independent_and_seeded"],
    ),
]


def main() -> int:
    bugs = [bug for bug in BUGS if any(word in bug.name for word in sys.argv[1:] or [""])]
    missed = 0
    with tempfile.TemporaryDirectory() as scratch:
        copy, site = Path(scratch, "copy"), Path(scratch, "site")
        skipped = shutil.ignore_patterns(".*", "build", "results", "*.so", "__pycache__")
        shutil.copytree(ROOT, copy, ignore=skipped)
        environment = {**os.environ, "PYTHONPATH": str(site), "PYTHONDONTWRITEBYTECODE": "1"}

        def run(*command: str, check: bool = True) -> int:
            options = {"cwd": copy, "env": environment, "stdout": subprocess.DEVNULL}
            return subprocess.run(command, check=check, **options).returncode

        places = [f"-Dpython.{kind}libdir={site}" for kind in ("plat", "pure")]
        run("meson", "setup", "build", "-Doptimization=1", *places)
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

"""Runs the chains of several models at once, from their seeds or from where they stopped."""

from dataclasses import dataclass

import numpy as np

from cpbart._model.fitted import Fitted
from cpbart._model.run import Run, Training
from cpbart._posterior.draws import Posterior
from cpbart._sampler.chain import Copula
from cpbart._sampler.job import Job, Task
from cpbart._sampler.limits import BYTES_PER_UNBINNED_CELL, chains_bytes, check_run
from cpbart._sampler.problem import Problem
from cpbart._sampler.runner import Runner
from cpbart._sampler.warm_start import MIN_TABLE_ROWS
from cpbart._utils.types import Saved
from cpbart.copulas._resolve import is_built_in
from cpbart.terms import Basis, Groups, Linear, Smooth


@dataclass(frozen=True)
class Plan:
    """The chains of one model, before they run."""

    task: Task
    starts: list[list[Saved]] | list[np.random.SeedSequence]  # by chain
    earlier: list[Posterior] | None = None  # by response

    @classmethod
    def new(
        cls, problems: list[Problem], copula: Copula, coupling: str, seeds: np.random.SeedSequence
    ) -> "Plan":
        settings = problems[0].settings
        n_sweeps = settings.n_burn + settings.n_draws * settings.thin
        starts_warm = (
            problems[0].bins.n_rows >= MIN_TABLE_ROWS
            and is_built_in(copula)
            and all(type(own.term) in (Groups, Linear, Smooth) for own in problems[0].terms)
        )
        task = Task(problems, copula, coupling, n_sweeps, starts_warm)
        return cls(task, seeds.spawn(settings.n_chains))

    @classmethod
    def further(cls, runs: list[Run], coupling: str, n_more: int) -> "Plan":
        """`runs` are those of one model, by response."""
        trainings = [run.training for run in runs if run.training is not None]
        first = runs[0]
        if len(trainings) < len(runs):
            raise ValueError(
                "resume needs the training table, and this model was saved without it. Save it "
                "with save(path, training_data=True)."
            )
        if first.copula is None:
            raise ValueError(
                "resume needs your own copula's code: use CPBART.load(path, copula=...)."
            )
        n_draws = first.posterior.shape[1] + n_more
        n_sweeps = first.settings.n_burn + n_draws * first.settings.thin
        task = Task([own.problem for own in trainings], first.copula, coupling, n_sweeps)
        starts = [list(chain) for chain in zip(*(own.chains for own in trainings), strict=True)]
        return cls(task, starts, [run.posterior for run in runs])


def describe_size(n_models: int, n_responses: int, coupling: str) -> str:
    """What multiplies a run's memory, beyond its settings."""
    noun = "classes" if coupling == "competing" else "responses"
    models = f" of {n_models} models" if n_models > 1 else ""
    return models + (f" for {n_responses} {noun}" if n_responses > 1 else "")


def _check_memory(plans: list[Plan]) -> None:
    """Of all the models, which run together. The terms' sizes are known from their probes."""
    needed = 0.0
    of_features = {}  # models with the same terms and rows share them
    for task in (plan.task for plan in plans):
        for problem in task.problems:
            effects = [
                effect
                for bound in problem.terms
                for effect in bound.effects_at(bound.probe_rows).values()
            ]
            n_rows = problem.bins.n_rows
            n_draws = problem.settings.n_kept(task.n_sweeps)
            size = sum(effect.size for effect in effects)
            needed += chains_bytes(problem.settings, n_draws, n_rows, task.copula.noise, size)
            # A feature is in single precision, and is copied once while it is rotated.
            n_features = sum(effect.size for effect in effects if isinstance(effect, Basis))
            of_features[id(problem.term_effects)] = 8 * n_rows * n_features
    first = plans[0].task
    bins = first.problems[0].bins
    needed += sum(of_features.values())
    needed += BYTES_PER_UNBINNED_CELL * bins.n_rows * len(first.problems[0].numbers)
    size_of = describe_size(len(plans), len(first.problems), first.coupling)
    check_run(needed, bins.n_rows, bins.n_columns, f"The run{size_of}")


def sample(plans: list[Plan], runner: Runner) -> list[list[Run]]:
    """The runs, by (model, response)."""
    _check_memory(plans)
    for plan in plans:
        for problem in plan.task.problems:
            problem.effects  # noqa: B018  (made here, where Ctrl-C reaches, and not on a thread)
    ended = iter(runner.run([Job(plan.task, start) for plan in plans for start in plan.starts]))
    runs = []
    for plan in plans:
        chains = [next(ended) for _ in plan.starts]
        own = []
        for k, problem in enumerate(plan.task.problems):
            training = Training(problem, [states[k] for states, _ in chains])
            segments = [[segment[k] for segment in kept] for _, kept in chains]
            earlier = plan.earlier[k] if plan.earlier else None
            own.append(Run.of(training, plan.task.copula, segments, earlier))
        runs.append(own)
    return runs


def further_plans(fitted: Fitted, n_more: int) -> list[Plan]:
    by_model = zip(*(output.runs for output in fitted.outputs), strict=True)
    return [Plan.further(list(runs), fitted.coupling, n_more) for runs in by_model]


def resume_model(fitted: Fitted, n_more: int, runner: Runner) -> Fitted:
    by_response = zip(*sample(further_plans(fitted, n_more), runner), strict=True)
    return fitted.with_runs([run for runs in by_response for run in runs])

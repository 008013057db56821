"""Runs the chains of several models at once, from their seeds or from where they stopped."""

from dataclasses import dataclass

import numpy as np

from cpbart._model.fitted import Fitted
from cpbart._model.run import Run, Training
from cpbart._posterior.draws import Posterior
from cpbart._sampler.job import Job
from cpbart._sampler.limits import check_run
from cpbart._sampler.problem import Problem
from cpbart._sampler.protocol import Copula
from cpbart._sampler.runner import Runner
from cpbart._utils.types import State


@dataclass(frozen=True)
class Plan:
    """The chains of one model, before they run."""

    problem: Problem
    copula: Copula
    starts: list[State] | list[np.random.SeedSequence]
    n_draws: int  # that each chain has kept when it ends
    earlier: Posterior | None = None

    @classmethod
    def new(cls, problem: Problem, copula: Copula, seeds: np.random.SeedSequence) -> "Plan":
        settings = problem.settings
        return cls(problem, copula, seeds.spawn(settings.n_chains), settings.n_draws)

    @classmethod
    def further(cls, run: Run, n_more: int) -> "Plan":
        if run.training is None:
            raise ValueError(
                "resume needs the training table, and this model was saved without it. Save it "
                "with save(path, training_data=True)."
            )
        if run.copula is None:
            raise ValueError(
                "resume needs your own copula's code: use CPBART.load(path, copula=...)."
            )
        n_draws = run.posterior.shape[1] + n_more
        return cls(run.training.problem, run.copula, run.training.chains, n_draws, run.posterior)

    @property
    def n_sweeps(self) -> int:
        return self.problem.settings.n_burn + self.n_draws * self.problem.settings.thin


def sample(plans: list[Plan], runner: Runner) -> list[Run]:
    jobs = []
    for plan in plans:
        bins = plan.problem.bins
        n_coefficients = sum(effect.size for effect, _ in plan.problem.effects.values())
        size = (plan.n_draws, bins.n_rows, bins.n_columns)
        check_run(plan.problem.settings, *size, plan.copula.noise, n_coefficients)
        jobs += [Job(plan.problem, plan.copula, start, plan.n_sweeps) for start in plan.starts]
    ended = iter(runner.run(jobs))
    runs = []
    for plan in plans:
        chains, segments = zip(*(next(ended) for _ in plan.starts), strict=True)
        training = Training(plan.problem, list(chains))
        runs.append(Run.of(training, plan.copula, list(segments), plan.earlier))
    return runs


def resume_model(fitted: Fitted, n_more: int, runner: Runner) -> Fitted:
    return fitted.with_runs(sample([Plan.further(run, n_more) for run in fitted.runs], runner))

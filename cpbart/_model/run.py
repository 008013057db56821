"""The chains of one model: their draws, and what is needed to go on with them."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from cpbart._forest.variance_prior import MAX_LOG_VARIANCE
from cpbart._noise.noise import family_of
from cpbart._posterior.collect import collect
from cpbart._posterior.draws import Posterior
from cpbart._predictive.components import Components
from cpbart._sampler.job import Job
from cpbart._sampler.limits import check_run
from cpbart._sampler.problem import Problem
from cpbart._sampler.protocol import Copula
from cpbart._sampler.runner import Runner
from cpbart._sampler.settings import Settings
from cpbart._utils.types import Floats, State

_N_MONITORED_ROWS = 10


@dataclass(frozen=True)
class Training:
    """What `resume` needs beyond the draws."""

    problem: Problem
    chains: list[State]


@dataclass(frozen=True)
class Run:
    settings: Settings
    copula: Copula | None  # None: a user's own, and not handed to `load`
    posterior: Posterior
    monitored: Floats  # the median score of a few training rows, by (chain, draw, row)
    gains: Floats  # the sum of squares that each column's splits explain
    training: Training | None

    @classmethod
    def sample(
        cls, jobs: list[Job], n_draws: int, runner: Runner, earlier: Posterior | None = None
    ) -> Self:
        """Run the chains until each has kept `n_draws` in all."""
        problem = jobs[0].problem
        copula = jobs[0].copula
        settings = problem.settings
        chains, segments = runner.run(jobs, settings.n_burn + n_draws * settings.thin)
        posterior = collect(problem, family_of(copula.noise), segments, earlier)
        rows = np.unique(np.linspace(0, problem.bins.n_rows - 1, _N_MONITORED_ROWS).astype(int))
        medians = components_at(posterior, problem.bins.take(rows), "full").draw_scores(0.0)
        return cls(
            settings=settings,
            copula=copula,
            posterior=posterior,
            monitored=medians.reshape(*posterior.shape, -1).astype(np.float32),
            gains=np.sum([chain["forests"]["mean"]["gains"] for chain in chains], axis=0),
            training=Training(problem, chains),
        )

    def resumed(self, n_more: int, runner: Runner) -> Self:
        if self.training is None:
            raise ValueError(
                "resume needs the training table, and this model was saved without it. Save it "
                "with save(path, training_data=True)."
            )
        if self.copula is None:
            raise ValueError(
                "resume needs your own copula's code: use CPBART.load(path, copula=...)."
            )
        problem = self.training.problem
        n_draws = self.posterior.shape[1] + n_more
        check_run(self.settings, n_draws, problem.bins.n_rows, problem.bins.n_columns)
        jobs = [Job(problem, self.copula, chain) for chain in self.training.chains]
        return self.sample(jobs, n_draws, runner, self.posterior)

    def to_state(self, *, with_training: bool) -> State:
        training = None
        if with_training and self.training is not None:
            training = {"problem": self.training.problem.to_state(), "chains": self.training.chains}
        return {
            "settings": self.settings.to_state(),
            "copula": self.copula,
            "posterior": self.posterior.to_state(),
            "monitored": self.monitored,
            "gains": self.gains,
            "training": training,
        }

    @classmethod
    def from_state(cls, state: State, is_set: list[bool]) -> Self:
        settings = Settings.from_state(state["settings"])
        posterior = Posterior.from_state(state["posterior"], len(is_set))
        n_chains, n_draws = posterior.shape
        if (n_chains, posterior.n_trees) != (settings.n_chains, settings.n_trees):
            raise ValueError("its draws do not match its settings")
        monitored = state["monitored"]
        if monitored.ndim != 3 or monitored.shape[:2] != posterior.shape:
            raise ValueError("its fitted values do not match its draws")

        training = None
        if state["training"] is not None:
            chains = state["training"]["chains"]
            n_sweeps = settings.n_burn + n_draws * settings.thin
            if [chain["n_sweeps"] for chain in chains] != [n_sweeps] * n_chains:
                raise ValueError("its chains do not end at its last draw")
            problem = Problem.from_state(state["training"]["problem"], is_set, settings)
            training = Training(problem, chains)
        gains = np.array(state["gains"], float).reshape(len(is_set))
        return cls(settings, state["copula"], posterior, monitored, gains, training)


def components_at(posterior: Posterior, codes: np.ndarray, method: str) -> Components:
    """The law of each draw at these binned rows; for the plug-in, one at the posterior means."""

    def values_of(forest: str) -> np.ndarray:
        values = posterior.evaluate(forest, codes)
        if method == "plugin":
            return values.mean(axis=0, keepdims=True, dtype=float).astype(np.float32)
        return values

    inverse_scale = None
    if "variance" in posterior.forests:
        log_variance = values_of("variance").clip(-MAX_LOG_VARIANCE, MAX_LOG_VARIANCE)
        inverse_scale = np.exp(-0.5 * log_variance)
    return Components(*posterior.laws(method), values_of("mean"), inverse_scale)

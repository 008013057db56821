"""A fitted model, and the flow that makes one: table, bins and scores, chains, draws."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from cpbart import _limits
from cpbart._binning import Binner
from cpbart._checks import Floats, generator
from cpbart._features import Table
from cpbart._posterior import Posterior
from cpbart._problem import Problem
from cpbart._response_table import ResponseTable
from cpbart._runner import Job, run_chains
from cpbart._settings import Settings
from cpbart._state import State
from cpbart._transport import Transport
from cpbart.copulas import Copula
from cpbart.marginals._resolve import fitted_copy

_WATCHED_ROWS = 10


@dataclass(frozen=True)
class Training:
    """What `resume` needs beyond the draws."""

    problem: Problem
    states: list[State]


@dataclass(frozen=True)
class Fitted:
    settings: Settings
    binner: Binner
    transport: Transport
    copula: Copula | None  # None: a user's own, and not handed to `load`
    posterior: Posterior
    watched: Floats  # the median score of a few training rows, by (chain, draw, row)
    gains: Floats  # the sum of squares that each column's splits explain
    training: Training | None

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "response_table"}

    @cached_property
    def response_table(self) -> ResponseTable:
        return ResponseTable(self.transport)

    @classmethod
    def fit(
        cls,
        table: Table,
        y: Floats,
        weights: Floats | None,
        marginal: Any,
        copula: Copula,
        settings: Settings,
        random_state: Any,
        **running: Any,
    ) -> Self:
        _limits.check_run(settings, settings.n_draws, table.n_rows, table.n_columns)
        rows = slice(None) if weights is None else weights > 0
        y, weights = y[rows], None if weights is None else weights[rows]
        size = len(y) if weights is None else float(weights.sum())
        seeds = np.random.SeedSequence(generator(random_state).integers(2**63, size=2).tolist())
        transport = Transport(fitted_copy(marginal, y, weights), size)
        scores = transport.training_scores(y)
        binner, codes = Binner.fit(table, rows, weights)
        latents = getattr(copula, "has_row_latents", True)
        problem = Problem.of(
            codes, binner.is_set, scores, weights, settings, has_row_latents=latents
        )
        jobs = [Job(problem, copula, seed) for seed in seeds.spawn(settings.n_chains)]
        return cls(
            settings, binner, transport, copula, **_sample(jobs, settings.n_draws, None, running)
        )

    def resumed(self, n_draws: int, **running: Any) -> Self:
        if self.training is None:
            raise ValueError(
                "resume needs the training table, and this model was saved without it. Save it "
                "with save(path, training_data=True)."
            )
        if self.copula is None:
            raise ValueError(
                "resume needs your own copula's code: use CPBART.load(path, copula=...)."
            )
        problem, n_draws = self.training.problem, self.posterior.shape[1] + n_draws
        _limits.check_run(self.settings, n_draws, problem.bins.n_rows, problem.bins.n_columns)
        jobs = [Job(problem, self.copula, state) for state in self.training.states]
        return replace(self, **_sample(jobs, n_draws, self.posterior, running))


def _sample(
    jobs: list[Job], n_draws: int, earlier: Posterior | None, running: dict[str, Any]
) -> dict[str, Any]:
    """The fields of `Fitted` that come from the chains."""
    problem = jobs[0].problem
    n_sweeps = problem.settings.n_burn + n_draws * problem.settings.thin
    states, stretches = run_chains(list(jobs), n_sweeps, **running)
    posterior = Posterior.of(jobs[0], stretches, earlier)
    rows = np.unique(np.linspace(0, problem.bins.n_rows - 1, _WATCHED_ROWS).astype(int))
    watched = posterior.mixture(problem.bins.take(rows), "full").draw_scores(0.0)
    return {
        "posterior": posterior,
        "watched": watched.reshape(*posterior.shape, -1).astype(np.float32),
        "gains": np.sum([state["mean/gains"] for state in states], axis=0),
        "training": Training(problem, states),
    }

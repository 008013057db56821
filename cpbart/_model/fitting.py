"""The flow of a fit: table and response, bins and scores, chains, draws."""

import numpy as np

from cpbart._data.binning import Binner
from cpbart._data.table import Table
from cpbart._model.fitted import Fitted
from cpbart._model.run import Run
from cpbart._response.response import Response
from cpbart._response.transport import Transport
from cpbart._sampler.job import Job
from cpbart._sampler.limits import check_run
from cpbart._sampler.problem import Problem
from cpbart._sampler.protocol import Copula
from cpbart._sampler.runner import Runner
from cpbart._sampler.settings import Settings
from cpbart._utils.checks import generator
from cpbart._utils.types import Floats, Foreign, RowIndex, Seed
from cpbart.marginals._resolve import fitted_copy


def fit_model(
    table: Table,
    response: Response,
    weights: Floats | None,
    *,
    marginal: Foreign,
    copula: Copula,
    settings: Settings,
    random_state: Seed,
    runner: Runner,
) -> Fitted:
    check_run(settings, settings.n_draws, table.n_rows, table.n_columns)
    seeds = np.random.SeedSequence(generator(random_state).integers(2**63, size=2).tolist())

    # A row of no weight is no row.
    rows: RowIndex = slice(None)
    if weights is not None:
        rows = weights > 0
        weights = weights[rows]
    response = response.take(rows)

    size = len(response) if weights is None else float(weights.sum())
    transport = Transport(fitted_copy(marginal, response.low, weights), size)
    scores = transport.training_scores(response)
    binner, codes = Binner.fit(table, rows, weights)

    has_row_latents = getattr(copula, "has_row_latents", True)
    problem = Problem.of(
        codes, binner.is_set, scores, weights, settings, has_row_latents=has_row_latents
    )
    jobs = [Job(problem, copula, seed) for seed in seeds.spawn(settings.n_chains)]
    return Fitted(binner, transport, Run.sample(jobs, settings.n_draws, runner))

"""The flow of a fit: table and response, bins and scores, chains, draws."""

from dataclasses import dataclass

import numpy as np

from cpbart._data.binner import Binner
from cpbart._data.labels import Labels
from cpbart._data.table import Table
from cpbart._data.weights import effective_weights
from cpbart._model.data import Data
from cpbart._model.fitted import Fitted
from cpbart._model.output import Output
from cpbart._model.recipes import Recipe
from cpbart._model.sampling import Plan, sample
from cpbart._model.stacking import stack_weights
from cpbart._response.fitting import fit_transport
from cpbart._response.response import Response
from cpbart._sampler.limits import check_run
from cpbart._sampler.runner import Runner
from cpbart._utils import checks
from cpbart._utils.types import Floats, Foreign, RowIndex, Seed
from cpbart.copulas._resolve import is_built_in
from cpbart.terms._resolve import find_columns

_MAX_KEPT_CELLS = 50_000_000


@dataclass(frozen=True)
class Target:
    """A response, with the marginal that the user chose for it."""

    name: str | None
    response: Response
    marginal: Foreign


def fit_model(
    table: Table,
    target: Target,
    weights: Floats | None,
    *,
    recipes: list[Recipe],
    weighting: str,
    random_state: Seed,
    runner: Runner,
) -> Fitted:
    for recipe in recipes:
        size = (recipe.settings.n_draws, table.n_rows, table.n_columns)
        check_run(recipe.settings, *size, recipe.copula.noise)
    seeds = np.random.SeedSequence(checks.generator(random_state).integers(2**63, size=2).tolist())

    # A row of no weight is no row.
    used: RowIndex = slice(None)
    if weights is not None:
        used = weights > 0
        weights = weights[used]
    columns = [own for recipe in recipes for own in find_columns(recipe.terms, Labels.of(table))]
    unbinned = {k for own in columns for k in own.own}
    has_own_steps = not all(is_built_in(recipe.copula) for recipe in recipes)
    if has_own_steps and table.n_rows * table.n_columns <= _MAX_KEPT_CELLS:
        unbinned = set(range(table.n_columns))  # its steps may ask for them
    groups = {k for own in columns for k in own.groups}
    binner, rows = Binner.fit(table, used, weights, unbinned=unbinned, groups=groups)
    response = target.response.take(used)

    counted = weights
    if weighting == "auto":
        counted = effective_weights(rows.told_apart(groups), response.low, weights)
    elif weights is not None and weights.mean() < 0.1:
        checks.warn(
            f"sample_weight adds up to {weights.sum():.3g}, so the fit sees that many rows: a "
            "weight counts copies. Pass weighting='auto' if that is not meant."
        )
    transport = fit_transport(target.marginal, response, counted, weights)
    scores = transport.training_scores(response)

    data = Data(binner, rows, counted, transport, scores, np.random.default_rng(seeds))
    plans = [Plan.new(data.problem(recipe), recipe.copula, seeds) for recipe in recipes]
    model_weights = stack_weights(data, recipes, seeds, runner)
    return Fitted(binner, [Output(target.name, transport, sample(plans, runner), model_weights)])

"""The flow of a fit: table and response, bins and scores, chains, draws."""

import warnings
from dataclasses import dataclass, field, replace

import numpy as np

from cpbart._data.binner import Binner
from cpbart._data.labels import Labels
from cpbart._data.rows import Rows
from cpbart._data.table import Table
from cpbart._data.text import Format
from cpbart._data.weights import effective_weights, relative_weights
from cpbart._model.data import Data
from cpbart._model.fitted import Fitted
from cpbart._model.follow_up import censoring_depends_on_columns
from cpbart._model.misfit import check_residuals
from cpbart._model.missing import filled_entries
from cpbart._model.output import Output
from cpbart._model.recipes import Recipe
from cpbart._model.sampling import Plan, describe_size, sample
from cpbart._model.stacking import stack_weights, without_wrong_models
from cpbart._response.fitting import fit_transport
from cpbart._response.response import Response, describe_censoring
from cpbart._sampler.limits import BYTES_PER_UNBINNED_CELL, chains_bytes, check_run
from cpbart._sampler.runner import Runner
from cpbart._utils import checks
from cpbart._utils.arrays import mixed
from cpbart._utils.types import Floats, Foreign, RowIndex, Seed
from cpbart.copulas._resolve import is_built_in
from cpbart.marginals._resolve import is_frozen
from cpbart.terms._resolve import find_columns

_MAX_KEPT_CELLS = 50_000_000
# Fewer missing entries than this move a mean by under a twentieth of a standard deviation.
_MIN_MISSING_SHARE = 0.02


@dataclass(frozen=True)
class Target:
    """A response, with the marginal that the user chose for it."""

    name: str | None
    response: Response
    marginal: Foreign
    offset: float | None = None  # of a class's utility, whose link is then z − offset
    format: Format = field(default_factory=Format)  # of a response that was text


def fit_model(
    table: Table,
    targets: list[Target],
    weights: Floats | None,
    *,
    coupling: str,
    recipes: list[Recipe],
    weighting: str,
    random_state: Seed,
    runner: Runner,
    class_weights: Floats | None = None,
) -> Fitted:
    """`class_weights` go by row. They tilt the rows, and are never counts."""
    _check_memory(table, len(targets), coupling, recipes)
    seeds = np.random.SeedSequence(checks.generator(random_state).integers(2**63, size=2).tolist())

    # A row of no weight is no row.
    used: RowIndex = slice(None)
    if weights is not None:
        used = weights > 0
        weights = weights[used]
    targets = [replace(t, response=t.response.take(used).as_its_ties_show()) for t in targets]
    binner, rows, groups = _read(table, used, weights, recipes)
    counted = _counted(rows, groups, targets, weights, weighting)
    if class_weights is not None:
        counted = _tilted(counted, class_weights[used], weighting)

    rng = np.random.default_rng(seeds)
    datas = []
    for target in targets:
        transport = fit_transport(target.marginal, target.response, counted, weights)
        scores = transport.training_scores(target.response)
        datas.append(Data(binner, rows, counted, transport, scores, rng, target.offset))

    needs_learning = _needs_a_learnt_link(datas[0], targets[0], coupling, recipes)
    recipes = [recipe.with_link_chosen(needs_learning) for recipe in recipes]
    names = {k: repr(own.name or k) for k, own in enumerate(targets) if _lacks_entries(own)}
    filled = filled_entries(datas, names, recipes[-1], coupling, seeds) if names else {}
    for k, entries in filled.items():
        datas[k] = _completed(datas[k], targets[k], weights, *entries)

    # The responses of one chain must have the same rows, so they are copied alike.
    in_step = len(datas) > 1 and any((d.scores.low < d.scores.high).any() for d in datas)
    plans = [
        Plan.new([data.problem(recipe, in_step) for data in datas], recipe.copula, coupling, seeds)
        for recipe in recipes
    ]
    model_weights = stack_weights(datas[0], recipes, seeds, runner)
    by_response = zip(*sample(plans, runner), strict=True)
    outputs = [
        Output(target.name, data.transport, list(runs), model_weights, target.format)
        for target, data, runs in zip(targets, datas, by_response, strict=True)
    ]
    if len(recipes) > 1:
        outputs = [without_wrong_models(output, binner) for output in outputs]
    sizes = (len(rows), float(datas[0].row_weights.sum()))
    findings = check_residuals(outputs, binner, coupling)
    censoring = None
    if coupling == "alone":
        censoring = describe_censoring(targets[0].response, depends_on_columns=needs_learning)
    return Fitted(binner, outputs, coupling, findings=findings, sizes=sizes, censoring=censoring)


def _check_memory(table: Table, n_responses: int, coupling: str, recipes: list[Recipe]) -> None:
    """Before any work. It is checked again once the terms have learnt their sizes."""
    labels = Labels.of(table)
    needed = 0.0
    unbinned: set[int] = set()
    for recipe in recipes:
        n_draws = recipe.settings.n_draws
        needed += chains_bytes(recipe.settings, n_draws, table.n_rows, recipe.copula.noise)
        unbinned.update(*(own.own for own in find_columns(recipe.terms, labels)))
    needed = n_responses * needed + BYTES_PER_UNBINNED_CELL * table.n_rows * len(unbinned)
    what = f"A run{describe_size(len(recipes), n_responses, coupling)} with n_draws={n_draws:,}"
    check_run(needed, table.n_rows, table.n_columns, what)


def _needs_a_learnt_link(data: Data, target: Target, coupling: str, recipes: list[Recipe]) -> bool:
    """A frozen marginal is not biased by the censoring, since it is not estimated."""
    return (
        coupling == "alone"
        and any(recipe.settings.link == "auto" for recipe in recipes)
        and bool(target.response.is_censored.any())
        and not is_frozen(target.marginal)
        and censoring_depends_on_columns(
            target.response, data.rows, data.binner.is_set, data.row_weights
        )
    )


def _lacks_entries(target: Target) -> bool:
    """Whether so many are missing that they could bias a marginal which is fitted without them."""
    is_missing = target.response.is_missing
    return is_missing.mean() >= _MIN_MISSING_SHARE and not is_frozen(target.marginal)


def _completed(
    data: Data, target: Target, given: Floats | None, filled: Floats, filled_weights: Floats
) -> Data:
    """With a marginal that is fitted to these values beside the known ones."""
    response = target.response
    whole = replace(response, low=np.r_[response.low, filled], high=np.r_[response.high, filled])
    weights = None if data.weights is None else np.r_[data.weights, filled_weights]
    with warnings.catch_warnings(action="ignore"):  # the first fit has given them
        marginal = fit_transport(target.marginal, whole, weights, given).marginal
    # The filled values are no observations, and do not show how far the data reach.
    transport = replace(data.transport, marginal=marginal)
    return replace(data, transport=transport, scores=transport.training_scores(response))


def _read(
    table: Table, used: RowIndex, weights: Floats | None, recipes: list[Recipe]
) -> tuple[Binner, Rows, set[int]]:
    """The table's bins, its rows, and its grouping columns."""
    columns = [own for recipe in recipes for own in find_columns(recipe.terms, Labels.of(table))]
    unbinned = {k for own in columns for k in own.own}
    has_own_steps = not all(is_built_in(recipe.copula) for recipe in recipes)
    if has_own_steps and table.n_rows * table.n_columns <= _MAX_KEPT_CELLS:
        unbinned = set(range(table.n_columns))  # a step may ask for them
    groups = {k for own in columns for k in own.groups}
    return *Binner.fit(table, used, weights, unbinned=unbinned, groups=groups), groups


def _counted(
    rows: Rows, groups: set[int], targets: list[Target], weights: Floats | None, weighting: str
) -> Floats | None:
    """The weights that the sampler sees."""
    if weighting == "counts":
        if weights is not None and weights.mean() < 0.1:
            checks.warn(
                f"sample_weight adds up to {weights.sum():.3g}, so the fit sees that many rows: a "
                "weight counts copies. Pass weighting='auto' if that is not meant."
            )
        return weights
    if weighting == "relative":
        return None if weights is None else relative_weights(weights)
    ends = [end + 0.0 for target in targets for end in (target.response.low, target.response.high)]
    keys = mixed(*(end.view(np.uint64) for end in ends))
    return effective_weights(rows.told_apart(groups), keys, weights)


def _tilted(counted: Floats | None, factors: Floats, weighting: str) -> Floats:
    """Unless weights are literal, the rows lose information by the tilt, and gain none.

    With n copies of a row and its factor k, Kish's effective size is  (Σ n k)² / Σ n k².
    """
    tilted = factors if counted is None else counted * factors
    if weighting == "counts":
        return tilted
    if weighting == "relative":
        return relative_weights(tilted)
    return tilted * (tilted.sum() / (tilted * factors).sum())

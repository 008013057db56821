"""The flow of a fit: table and response, bins and normal scores, chains, draws."""

from collections.abc import Sequence

import numpy as np

from cpbart._data.binner import Binner
from cpbart._data.labels import Labels
from cpbart._data.partitioned import MAX_UNBINNED_CELLS, can_gather
from cpbart._data.rows import Rows
from cpbart._data.table import Table
from cpbart._data.weights import effective_weights, relative_weights
from cpbart._model.defaults import may_bend_effects, needs_a_learnt_link, with_links_chosen
from cpbart._model.estimator_fit import EstimatorFit
from cpbart._model.misfit import check_residuals
from cpbart._model.missing import filled_entries
from cpbart._model.reserved_misfit import warn_of_far_times
from cpbart._model.response_fit import ResponseFit
from cpbart._model.sampling import adjusted, check_memory_early, check_memory_of, new_runs, sample
from cpbart._model.stacking import cut_short, stack_shares, without_wrong_models
from cpbart._model.training import TrainingResponse
from cpbart._response.fitting import fit_transport
from cpbart._response.response import Response, describe_censoring
from cpbart._response.row_fitting import fit_row_transport, marginal_columns
from cpbart._response.row_transport import MarginalColumns
from cpbart._response.transport import Transport
from cpbart._sampler.own_steps import check_moves_of_c
from cpbart._sampler.runner import RunChains
from cpbart._sampler.spec import ModelSpec
from cpbart._utils import checks
from cpbart._utils.arrays import mixed
from cpbart._utils.types import Floats, Foreign, RowIndex, Seed
from cpbart.copulas._resolve import is_built_in
from cpbart.terms import Monotone
from cpbart.terms._resolve import check_monotone_columns, find_columns


def fit_estimator(
    table: Table,
    responses: list[Response],
    marginals: Sequence[Foreign],
    weights: Floats | None,
    *,
    coupling: str,
    specs: list[ModelSpec],
    weighting: str,
    random_state: Seed,
    run_chains: RunChains,
    class_weights: Floats | None = None,
    offsets: list[float] | None = None,
) -> EstimatorFit:
    """Fit every model of `specs` to every response.

    `class_weights` go by row. They tilt the rows, and are never counts. `offsets` are the prior
    means of responses that are the utilities of competing classes.
    """
    check_memory_early(table, len(responses), coupling, specs)
    seeds = np.random.SeedSequence(checks.generator(random_state).integers(2**63, size=2).tolist())

    # The table becomes bins. A row of no weight is no row.
    used: RowIndex = slice(None)
    if weights is not None:
        used = weights > 0
        weights = weights[used]
    responses = [response.take(used).as_its_ties_show() for response in responses]
    labels = Labels.of(table)
    of_terms = [own for spec in specs for own in find_columns(spec.terms, labels)]
    groups = {k for own in of_terms for k in own.groups}
    reserved = {k for own in of_terms for k in own.reserved}
    of_marginals = [marginal_columns(own, labels, groups | reserved) for own in marginals]
    _check_monotone(specs, labels, of_marginals, coupling)
    hidden = {k for own in of_marginals if own for k in own.hidden}
    unbinned = _unbinned(table, specs, of_marginals)
    binner, rows = Binner.fit(table, used, weights, unbinned=unbinned, groups=groups)
    warn_of_far_times([term for spec in specs for term in spec.terms], binner, rows)
    counted = _counted(rows, groups | hidden, responses, weights, weighting)
    if class_weights is not None:
        counted = _tilted(counted, class_weights[used], weighting)

    # Each response becomes normal scores.
    shared = (binner, rows, counted, np.random.default_rng(seeds))
    training = []
    for k, (response, marginal) in enumerate(zip(responses, marginals, strict=True)):
        transport: Transport
        if columns := of_marginals[k]:
            transport, scores = fit_row_transport(
                marginal, columns, binner, rows, response, counted, weights
            )
        else:
            transport = fit_transport(marginal, response, counted, weights)
            scores = transport.training_scores(response)
        offset = offsets[k] if offsets else None
        training.append(TrainingResponse(response, marginal, transport, scores, offset, *shared))

    may_learn = coupling == "alone" and any(spec.link == "auto" for spec in specs)
    needs_learning = may_learn and needs_a_learnt_link(training[0])
    specs = with_links_chosen(specs, needs_learning, may_learn and may_bend_effects(training[0]))
    for k, entries in filled_entries(training, specs[-1], coupling, seeds).items():
        training[k] = training[k].completed(*entries, weights)

    # The chains run. The responses of one chain must have the same rows, so they are copied alike.
    in_step = len(training) > 1 and any((t.scores.low < t.scores.high).any() for t in training)
    runs = [
        new_runs([own.sampler_input(spec, in_step) for own in training], coupling, seeds)
        for spec in specs
    ]
    check_memory_of([own[0] for own in runs])  # the trial and the pilots that follow need less
    for first, *_ in runs:
        check_moves_of_c(first.inputs[0])
    shares, held_out_misfit = stack_shares(training[0], specs, seeds, run_chains)
    runs = [own if share else cut_short(own) for own, share in zip(runs, shares, strict=True)]
    fits = [
        ResponseFit(own.response.name, own.response.format, own.transport, list(models), shares)
        for own, models in zip(training, zip(*sample(runs, run_chains), strict=True), strict=True)
    ]

    # The residuals are checked.
    if len(specs) > 1:
        fits = [without_wrong_models(fit, binner) for fit in fits]
    fits = [adjusted(fit) for fit in fits]
    sizes = (len(rows), float(training[0].row_weights.sum()))
    misfit, doubt, were_checked = check_residuals(fits, binner, coupling)
    findings = (misfit or held_out_misfit, doubt, were_checked)
    censoring = None
    if coupling == "alone":
        is_learnt = any(spec.link == "learnt" for spec in specs)
        censoring = describe_censoring(responses[0], learns_link=needs_learning and is_learnt)
    return EstimatorFit(binner, fits, coupling, sizes, censoring, *findings)


def _check_monotone(
    specs: list[ModelSpec],
    labels: Labels,
    of_marginals: list[MarginalColumns | None],
    coupling: str,
) -> None:
    read = {k for own in of_marginals if own for k in own.own + own.hidden}
    for spec in specs:
        check_monotone_columns(spec.terms, labels, read)
        if coupling == "competing" and any(isinstance(term, Monotone) for term in spec.terms):
            raise ValueError(
                "Monotone needs two classes or ordered ones, since the probabilities of unordered "
                "classes cannot all rise. If they have an order, give y an ordered categorical "
                "type."
            )


def _unbinned(
    table: Table, specs: list[ModelSpec], of_marginals: list[MarginalColumns | None]
) -> set[int]:
    """The columns that are kept as numbers too."""
    has_own_steps = not all(is_built_in(spec.copula) for spec in specs)
    if has_own_steps and table.n_rows * table.n_columns <= MAX_UNBINNED_CELLS:
        return set(range(table.n_columns))  # a step may ask for them
    readers = [
        (f"The term {type(term).__name__}", own.own)
        for spec in specs
        for term, own in zip(spec.terms, find_columns(spec.terms, Labels.of(table)), strict=True)
    ]
    readers += [("The marginal", own.own + own.hidden) for own in of_marginals if own]
    read = {k for _, columns in readers for k in columns}
    if not can_gather(table, len(read)):
        reader, columns = max(readers, key=lambda pair: len(pair[1]))
        raise ValueError(
            f"{reader} needs {len(columns):,} column(s) of X as they are, and of a Dask frame at "
            f"most {MAX_UNBINNED_CELLS:,} such cells are gathered. Give it fewer columns, or leave "
            "it out; terms=[] also leaves out those of copula='auto'. Or pass X.compute()."
        )
    return read


def _counted(
    rows: Rows, exact: set[int], responses: list[Response], weights: Floats | None, weighting: str
) -> Floats | None:
    """The weights that the sampler sees. Copies must agree in the values of the `exact` columns."""
    if weighting == "counts":
        if weights is not None and weights.mean() < 0.1:
            checks.warn(
                f"sample_weight adds up to {weights.sum():.3g}, so the fit sees that many rows: a "
                "weight counts copies. Pass weighting='auto' if that is not meant."
            )
        return weights
    if weighting == "relative":
        return None if weights is None else relative_weights(weights)
    ends = [end + 0.0 for own in responses for end in (own.low, own.high)]
    keys = mixed(*(end.view(np.uint64) for end in ends))
    return effective_weights(rows.told_apart(exact), keys, weights)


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

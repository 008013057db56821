"""From an estimator's arguments to its models, with every default that depends on the data.

terms=None      a linear term for censored responses, classes and several responses; else none
b=None          0.03 / n_trees for trees alone, and 0.1 / n_trees beside terms
link="auto"     learnt if censoring depends on the columns; a stiff learnt one beside a Forest
                or a Monotone, if the marginal is smoothed; else the copula's

`summary()` tells the user which of them a fit took.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from scipy.special import ndtr

from cpbart._data.partitioned import can_gather
from cpbart._data.table import Table
from cpbart._forest.priors import MAX_TREES
from cpbart._model.follow_up import censoring_depends_on_columns
from cpbart._model.training import TrainingResponse
from cpbart._sampler.spec import ModelSpec
from cpbart._utils.checks import warn, whole_number
from cpbart._utils.types import Arguments
from cpbart.copulas import Stack
from cpbart.copulas._resolve import copy_of, is_built_in
from cpbart.copulas._stack import OWN_ARGUMENTS, auto_stack
from cpbart.marginals._resolve import is_frozen, is_learnt
from cpbart.terms import Forest, Linear, Monotone, Smooth, Term
from cpbart.terms._resolve import are_alike, copies_of

# On a wider table, a linear term would cost more than the trees.
MAX_TREND_COLUMNS = 500
# The default b m. The prior has the factor exp(−b m / (m c)), which keeps the signal m c above
# about b m. The noise has the variance 1 / (1 + m c), so a larger floor makes the intervals too
# narrow where the columns say little.
_SCALE = 0.03
# Beside terms the trees may shrink, but not so far that the bands forget them.
_SCALE_BESIDE_TERMS = 0.1
# The mean probability of a row's interval of scores. Ten equal atoms have this much.
_MAX_WIDTH = 0.1


def default_terms(table: Table, *, is_one_exact_response: bool) -> list[Term]:
    """One exact response keeps the paper's model, which has the trees alone."""
    is_too_large = table.n_columns > MAX_TREND_COLUMNS or not can_gather(table, table.n_columns)
    return [] if is_one_exact_response or is_too_large else [Linear()]


def default_b(n_trees: int, terms: list[Term]) -> float:
    return (_SCALE_BESIDE_TERMS if terms else _SCALE) / n_trees


def needs_a_learnt_link(training: TrainingResponse) -> bool:
    """A frozen marginal is not biased by the censoring, since it is not estimated."""
    return (
        bool(training.response.is_censored.any())
        and not is_frozen(training.marginal)
        and censoring_depends_on_columns(
            training.response, training.rows, training.binner.is_set, training.row_weights
        )
    )


def may_bend_effects(training: TrainingResponse) -> bool:
    """Whether an effect that is constant in y would vary in the scores, by no choice of the user's.

    A smoothed marginal follows the shape of the signal, and so bends the scores wherever that is
    not normal. Wide intervals of scores, such as those of classes, say too little of any scale.
    """
    widths = ndtr(training.scores.high) - ndtr(training.scores.low)
    is_sharp = np.average(widths, weights=training.row_weights) < _MAX_WIDTH
    return bool(is_sharp) and is_learnt(training.transport.marginal)


def with_links_chosen(
    specs: list[ModelSpec], needs_learning: bool, bends_effects: bool
) -> list[ModelSpec]:
    """link="auto" is learnt if the response needs it. A user's copula may not allow that."""
    chosen = []
    for spec in specs:
        has_effects = any(isinstance(own, Forest | Monotone) for own in spec.terms)
        is_stiff = bends_effects and has_effects and not needs_learning
        if spec.link != "auto":
            chosen.append(spec)
        elif (needs_learning or is_stiff) and is_built_in(spec.copula):
            chosen.append(replace(spec, link="learnt", has_stiff_link=is_stiff))
        else:
            chosen.append(replace(spec, link="copula"))
    if needs_learning and not any(spec.link == "learnt" for spec in chosen):
        warn(
            "Censoring depends on the columns, which biases the copula's own link, and link='auto' "
            "does not learn one for a copula of your own. Pass link='learnt'."
        )
    return chosen


def model_specs(arguments: Arguments, by_default: list[Term], n_rows: int) -> list[ModelSpec]:
    """One for each model of a stack, or else just one. `by_default` stands for terms=None."""
    shared = by_default if arguments["terms"] is None else copies_of(arguments["terms"])
    stack = arguments["copula"]
    if isinstance(stack, str) and stack == "auto":
        has_smooth = any(isinstance(own, Smooth) and own.columns is None for own in shared)
        stack = auto_stack(n_rows, has_smooth)
    if not isinstance(stack, Stack):
        return [model_spec(arguments, shared)]

    models = stack.models
    if not (
        isinstance(models, list | tuple) and models and all(isinstance(m, Mapping) for m in models)
    ):
        raise TypeError(f"The models of a Stack must be a list of dictionaries; got {models!r}.")
    allows_terms = arguments["terms"] is None or bool(shared)
    specs = []
    for k, model in enumerate(models):
        if unknown := model.keys() - OWN_ARGUMENTS:
            raise ValueError(f"A model of a Stack may set {OWN_ARGUMENTS}; got {min(unknown)!r}.")
        own = copies_of(model.get("terms")) if allows_terms else []
        own = [term for term in own if not any(are_alike(term, other) for other in shared)]
        spec = model_spec({**arguments, "copula": "gaussian", **model}, [*shared, *own])
        # The chains are dealt out in turn, and no model goes without.
        specs.append(replace(spec, n_chains=max(len(range(k, spec.n_chains, len(models))), 1)))
    return specs


def model_spec(arguments: Arguments, terms: list[Term]) -> ModelSpec:
    if arguments["b"] is None:
        n_trees = whole_number(arguments["n_trees"], "n_trees", 1, MAX_TREES)
        arguments = {**arguments, "b": default_b(n_trees, terms)}
    return ModelSpec.of(arguments, copy_of(arguments["copula"]), terms)

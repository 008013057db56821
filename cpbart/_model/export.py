"""The draws as a user sees them, in `posterior_` and in ArviZ."""

from collections.abc import Collection

import numpy as np

from cpbart._model.estimator_fit import EstimatorFit
from cpbart._model.model_fit import ModelFit
from cpbart._model.response_fit import ResponseFit
from cpbart._utils.arrays import shuffled_levels
from cpbart._utils.checks import require
from cpbart._utils.types import Floats, Foreign
from cpbart.terms._groups import reported_draws

ACCEPTANCE = "_acceptance"
# A row that is all but certain has a likelihood of 1 in every draw, and ArviZ's Pareto fit of such
# ties gives NaN. Differences of this size part them, and move no score.
_DITHER = 1e-10


def public_draws(fitted: EstimatorFit) -> dict[str, Floats]:
    """By (chain, draw, ...). The chains of a stack come model by model."""
    return _joined(fitted, [_of_response(fit) for fit in fitted.responses])


def _joined(fitted: EstimatorFit, by_response: list[dict[str, Floats]]) -> dict[str, Floats]:
    """With several responses, what each of them has gains a last axis."""
    if fitted.coupling == "alone":
        return by_response[0]
    draws = {}
    for name, first in by_response[0].items():
        own = [each[name] for each in by_response if name in each]
        if len(own) == 1 and name.startswith("correlation"):
            draws[name] = first
        elif all(each.shape == first.shape for each in own):
            draws[name] = np.stack(own, axis=-1)
        else:
            draws |= {f"{name} (response {k})": each for k, each in enumerate(own)}
    return draws


def _of_response(fit: ResponseFit) -> dict[str, Floats]:
    """What only some models have is named for them."""
    by_model = [named_draws(model) for model in fit.models]
    draws = {}
    for k, own in enumerate(by_model):
        for name, values in own.items():
            alike = [other[name] for other in by_model if name in other]
            if len(alike) < len(by_model) or any(a.shape[1:] != values.shape[1:] for a in alike):
                draws[f"{name} (model {k})"] = values.copy()
            elif k == 0:
                draws[name] = np.concatenate(alike)
    return draws


def acceptance_names(model: ModelFit) -> list[str]:
    """The records that are acceptance rates. A term is named after a column, whatever that is."""
    of_terms = {name for bound in model.posterior.terms for name in bound.names.values()}
    records = model.posterior.records
    return [name for name in records if name.endswith(ACCEPTANCE) and name not in of_terms]


def named_draws(model: ModelFit) -> dict[str, Floats]:
    records = dict(model.posterior.records)
    for bound in model.posterior.terms:
        records |= reported_draws(bound, records)
    return {name: draws for name, draws in records.items() if not name.startswith("_")}


def _for_arviz(fit: ResponseFit, left_out: Collection[str]) -> dict[str, Floats]:
    """ArviZ takes every chain of a variable to sample one posterior, so each model has its own.

    They all share one axis of chains, which is as long as the fewest that any model has.
    """
    weighted = {k: model for k, model in enumerate(fit.models) if fit.shares[k]}
    n_chains = min(model.spec.n_chains for model in weighted.values())
    draws = {}
    for k, model in weighted.items():
        suffix = f" (model {k})" if len(fit.models) > 1 else ""
        named = named_draws(model)
        named["fitted values" if "fitted" in named else "fitted"] = model.monitored
        unwanted = {*left_out, *acceptance_names(model)}
        for name, values in named.items():
            if name not in unwanted:
                draws[name + suffix] = values[:n_chains].copy()
    return draws


def to_dataset(fitted: EstimatorFit, left_out: Collection[str] = ()) -> Foreign:
    """A Dataset is the one type that both ArviZ 0.x and 1.x take everywhere."""
    xarray = require("xarray", "arviz", "arviz")
    named = _joined(fitted, [_for_arviz(fit, left_out) for fit in fitted.responses])
    variables = {}
    for name, draws in named.items():
        # xarray keeps the slash for its own paths, and two names are those of the axes.
        name = name.replace("/", " in ") + "_" * (name in ("chain", "draw"))
        own_axes = [f"{name}_dim_{k}" for k in range(draws.ndim - 2)]
        variables[name] = (["chain", "draw", *own_axes], draws)
    n_chains, n_draws = draws.shape[:2]
    return xarray.Dataset(variables, {"chain": np.arange(n_chains), "draw": np.arange(n_draws)})


def with_log_likelihood(fitted: EstimatorFit, pointwise: Floats) -> Foreign:
    """`pointwise` goes by (draw, row). ArviZ wants it in a group of its own."""
    arviz = require("arviz", "arviz", "arviz")
    xarray = require("xarray", "arviz", "arviz")
    posterior = to_dataset(fitted, ["log_likelihood"])
    # A stack's draws are pooled by the models' weights, and so belong to no chain.
    n_chains = 1 if len(fitted.responses[0].models) > 1 else posterior.sizes["chain"]
    pointwise = pointwise - _DITHER * shuffled_levels(len(pointwise), 0)[:, None]
    by_chain = pointwise.reshape(n_chains, -1, pointwise.shape[1])
    coordinates = {"chain": np.arange(n_chains), "draw": np.arange(by_chain.shape[1])}
    likelihood = xarray.Dataset({"y": (["chain", "draw", "row"], by_chain)}, coordinates)
    groups = {"posterior": posterior, "log_likelihood": likelihood}
    if arviz.__version__.startswith("0."):
        return arviz.InferenceData(**groups)
    return xarray.DataTree.from_dict(groups)

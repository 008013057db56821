"""The draws as a user sees them, in `posterior_` and in ArviZ."""

import numpy as np

from cpbart._model.fitted import Fitted
from cpbart._model.output import Output
from cpbart._model.run import Run
from cpbart._utils.extras import require
from cpbart._utils.types import Floats, Foreign
from cpbart.terms._groups import reported_draws

ACCEPTANCE = "_acceptance"


def public_draws(fitted: Fitted, *, with_fitted: bool = False) -> dict[str, Floats]:
    """By (chain, draw, ...). With several responses, what each of them has gains a last axis."""
    by_response = [_of_output(output, with_fitted) for output in fitted.outputs]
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


def _of_output(output: Output, with_fitted: bool) -> dict[str, Floats]:
    """The chains of a stack come model by model. What only some models have is named for them."""
    by_model = [
        named_draws(run) | ({"fitted": run.monitored} if with_fitted else {}) for run in output.runs
    ]
    draws = {}
    for k, own in enumerate(by_model):
        for name, values in own.items():
            alike = [other[name] for other in by_model if name in other]
            if len(alike) < len(by_model) or any(a.shape[1:] != values.shape[1:] for a in alike):
                draws[f"{name} (model {k})"] = values.copy()
            elif k == 0:
                draws[name] = np.concatenate(alike)
    return draws


def named_draws(run: Run) -> dict[str, Floats]:
    records = dict(run.posterior.records)
    for bound in run.posterior.terms:
        records |= reported_draws(bound, records)
    return {name: draws for name, draws in records.items() if not name.startswith("_")}


def to_dataset(fitted: Fitted) -> Foreign:
    """A Dataset is the one type that both ArviZ 0.x and 1.x take everywhere."""
    xarray = require("xarray", "arviz", "arviz")
    named = public_draws(fitted, with_fitted=True)
    n_chains, n_draws = named["c"].shape[:2]
    variables = {}
    for name, draws in named.items():
        if not name.endswith(ACCEPTANCE) and len(draws) == n_chains:
            name = name.replace("/", " in ")  # xarray keeps the slash for its own paths
            own_axes = [f"{name}_dim_{k}" for k in range(draws.ndim - 2)]
            variables[name] = (["chain", "draw", *own_axes], draws)
    return xarray.Dataset(variables, {"chain": np.arange(n_chains), "draw": np.arange(n_draws)})


def with_log_likelihood(fitted: Fitted, pointwise: Floats) -> Foreign:
    """`pointwise` goes by (draw, row). ArviZ wants it in a group of its own."""
    arviz = require("arviz", "arviz", "arviz")
    xarray = require("xarray", "arviz", "arviz")
    posterior = to_dataset(fitted).drop_vars("log_likelihood")
    by_chain = pointwise.reshape(-1, posterior.sizes["draw"], pointwise.shape[1])
    coordinates = {"chain": np.arange(len(by_chain)), "draw": posterior["draw"]}
    likelihood = xarray.Dataset({"y": (["chain", "draw", "row"], by_chain)}, coordinates)
    groups = {"posterior": posterior, "log_likelihood": likelihood}
    if arviz.__version__.startswith("0."):
        return arviz.InferenceData(**groups)
    return xarray.DataTree.from_dict(groups)

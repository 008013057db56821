"""The draws as a user sees them, in `posterior_` and in ArviZ."""

import numpy as np

from cpbart._model.fitted import Fitted
from cpbart._utils.extras import require
from cpbart._utils.types import Floats, Foreign

ACCEPTANCE = "_acceptance"


def public_draws(fitted: Fitted) -> dict[str, Floats]:
    records = fitted.runs[0].posterior.records
    return {name: draws for name, draws in records.items() if not name.startswith("_")}


def to_dataset(fitted: Fitted) -> Foreign:
    """A Dataset is the one type that both ArviZ 0.x and 1.x take everywhere."""
    xarray = require("xarray", "arviz", "arviz")
    named = {**public_draws(fitted), "fitted": fitted.runs[0].monitored}
    variables = {
        name: (["chain", "draw", *(f"{name}_dim_{k}" for k in range(draws.ndim - 2))], draws.copy())
        for name, draws in named.items()
        if not name.endswith(ACCEPTANCE)
    }
    n_chains, n_draws = named["fitted"].shape[:2]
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

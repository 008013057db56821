"""Reads format 1, and gives the state that today's format holds. docs/formats.md has both."""

import numpy as np

from cpbart._data.extent import Extent
from cpbart._io.archive import Arrays
from cpbart._io.objects import Absent, build
from cpbart._utils.types import Foreign, Saved
from cpbart.marginals._scipy import scipy_from_saved


def to_saved(header: Saved, arrays: Arrays) -> Saved:
    n_chains = header["settings"]["n_chains"]
    run = {
        "settings": {**header["settings"], "link": "copula"},
        "copula": _value(header["copula"]),
        "posterior": _posterior(header, arrays, n_chains),
        "terms": [],
        "monitored": arrays["watched"],
        "training": _training(_within(arrays, "training"), list(header["n_trees"]), n_chains),
    }
    marginal = _marginal(header["marginal"], _within(arrays, "marginal"))
    response = {"marginal": marginal, "n_rows": header["n_rows"], "horizon": None}
    output = {"name": None, "response": response, "runs": [run], "weights": [1.0]}
    gains = arrays["gains"]
    return {
        "arguments": {name: _value(saved) for name, saved in header["arguments"].items()},
        "estimator": "CPBART",
        "probes": [arrays["marginal/probes"]],
        "model": {
            "table": _table(header, arrays),
            "outputs": [output],
            "coupling": "alone",
            "classes": None,
            "misfit": None,
            # With the training table at hand, they are worked out afresh.
            "importances": None if run["training"] else gains / (gains.sum() or 1),
        },
    }


def _within(arrays: Arrays, folder: str) -> Arrays:
    prefix = f"{folder}/"
    return {name.removeprefix(prefix): arrays[name] for name in arrays if name.startswith(prefix)}


def _value(saved: Foreign) -> Foreign:
    """An argument of the estimator, or of a marginal or a copula."""
    if isinstance(saved, list):
        return [_value(item) for item in saved]
    if not isinstance(saved, dict):
        return saved
    if "tuple" in saved:
        return tuple(_value(saved["tuple"]))
    if "own" in saved:
        return Absent(str(saved["own"]))
    keywords = {name: _value(value) for name, value in saved.get("keywords", {}).items()}
    if "class" in saved:
        return build(saved["class"], keywords)
    dist = {"name": saved["scipy"]}
    if "keywords" in saved:
        dist |= {"arguments": saved.get("arguments", []), "keywords": keywords}
    return scipy_from_saved(dist)


def _marginal(header: Saved, arrays: Arrays) -> Foreign:
    if "own" in header:
        return _value(header)
    if "law" in header:
        dist = {"distribution": _value(header["law"])}
    else:
        curve = None
        if "knots" in arrays:
            curve = {name: arrays[name] for name in ("knots", "cdf", "density", "bounds")}
        dist = {
            "atoms": arrays["atoms"],
            "masses": arrays["masses"],
            "curve": curve,
            "rounded": header["rounded"],
        }
    marginal = _value(header["unfitted"])
    marginal.__setstate__({"fitted": {"law": dist, "summary": header["summary"]}})
    return marginal


def _table(header: Saved, arrays: Arrays) -> Saved:
    columns = []
    for k, fields in enumerate(header["columns"]):
        array = arrays[f"columns/{k}"]
        column = {**fields, "shares": _shares(k, fields, arrays)}
        if "names" in fields:
            column["bins"] = array
        else:
            extent = Extent.around(array).to_saved() if array.size else None
            column |= {"edges": array, "extent": extent}
            column |= {"style": None, "unit": None, "has_strays": False}
        columns.append(column)
    names = header["column_names"]
    return {"labels": names, "are_names": names is not None, "columns": columns}


def _shares(column: int, fields: Saved, arrays: Arrays) -> np.ndarray | None:
    """The share of the training rows in each bin, as far as the file tells."""
    if "training/codes" in arrays:
        sizes = np.bincount(arrays["training/codes"][column], arrays.get("training/weights"))
        return sizes / sizes.sum()
    # Only a column that had missing values has a rule that parts them from all the rest.
    moves = arrays["forests/mean/0/moves"]
    own = moves[(moves["variable"] == column) & (moves["is_set"] == 0)]
    is_never_split = "names" not in fields and not arrays[f"columns/{column}"].size
    return np.ones(1) if is_never_split or (own["high"] == 0).any() else None


def _posterior(header: Saved, arrays: Arrays, n_chains: int) -> Saved:
    forests = {
        name: {
            "n_trees": n_trees,
            "chains": [_within(arrays, f"forests/{name}/{k}") for k in range(n_chains)],
            "move_counts": arrays[f"tallies/{name}"],
        }
        for name, n_trees in header["n_trees"].items()
    }
    grids = {name: _within(arrays, f"grids/{name}") for name in ("link", "noise")}
    return {
        "records": {name: arrays[f"records/{k}"] for k, name in enumerate(header["records"])},
        "forests": forests,
        "learnt_links": [],
        "grids": {name: grid for name, grid in grids.items() if grid},
    }


def _training(arrays: Arrays, forests: list[str], n_chains: int) -> Saved | None:
    if not arrays:
        return None
    chains = []
    for k in range(n_chains):
        own = _within(arrays, f"chains/{k}")
        chain: Saved = {name: own[name] for name in ("generator", "coordinates", "latent_scores")}
        chain["n_sweeps"] = int(own["n_sweeps"])
        chain["c"] = float(own["c"])
        chain["forests"] = {name: _within(own, name) for name in forests}
        chain["effects"] = []
        chain["link_weights"] = None
        chain["link"] = None
        chain["memory"] = _within(own, "memory")
        chains.append(chain)
    problem = {name: arrays[name] for name in ("codes", "low", "high")}
    return {
        "problem": {
            **problem,
            "weights": arrays.get("weights"),
            "numbers": [],
            "ramps": None,
            "offset": None,
        },
        "chains": chains,
    }

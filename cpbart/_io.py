"""What a model file holds. docs/saving.md describes the format."""

from dataclasses import replace
from typing import Any

import numpy as np

from cpbart import _archive, _gibbs, _limits
from cpbart._archive import Arrays, filed_under, within
from cpbart._binning import Binner, LevelBins, NumberBins
from cpbart._bins import Bins
from cpbart._describe import Absent, from_json, marginal_from_file, marginal_to_file, to_json
from cpbart._draws import ForestDraws
from cpbart._fitted import Fitted, Training
from cpbart._posterior import Posterior
from cpbart._problem import Problem
from cpbart._settings import MOST_TREES, Settings
from cpbart._state import thaw
from cpbart._transport import Scores, Transport
from cpbart.copulas import Copula
from cpbart.copulas._resolve import copy_of
from cpbart.marginals import Marginal, Parametric
from cpbart.marginals._parametric import is_scipy_distribution

_FOREST_PARTS = ("moves", "n_moves", "values")
# A user's marginal is recognised again by its quantiles at these scores.
_PROBES = np.linspace(-2.5, 2.5, 11)


def save(path: Any, arguments: dict[str, Any], fitted: Fitted, training_data: bool) -> None:
    path, posterior = _archive.as_path(path), fitted.posterior
    marginal, marginal_arrays = marginal_to_file(fitted.transport.marginal)
    if not isinstance(arguments["random_state"], int | np.integer):
        arguments = {**arguments, "random_state": None}
    header = {
        "arguments": {name: to_json(value) for name, value in arguments.items()},
        "settings": fitted.settings.arguments(),
        "marginal": marginal,
        "n_rows": fitted.transport.n_rows,
        "copula": to_json(fitted.copula or Absent("Copula")),
        "column_names": fitted.binner.names,
        "columns": [],
        "n_trees": {name: chains[0].n_trees for name, chains in posterior.forests.items()},
        "records": list(posterior.records),
    }
    arrays = filed_under(
        "marginal", {**marginal_arrays, "probes": fitted.transport.response(_PROBES)}
    )
    for k, column in enumerate(fitted.binner.columns):
        fields = dict(vars(column))
        fields.pop("_bin_of", None)
        arrays[f"columns/{k}"] = fields.pop("edges" if isinstance(column, NumberBins) else "bins")
        header["columns"].append(fields)
    arrays |= {f"records/{k}": draws for k, draws in enumerate(posterior.records.values())}
    arrays |= {"watched": fitted.watched, "gains": fitted.gains}
    arrays |= filed_under("tallies", posterior.tallies)
    for name, chains in posterior.forests.items():
        for k, chain in enumerate(chains):
            arrays |= filed_under(
                f"forests/{name}/{k}", dict(zip(_FOREST_PARTS, chain.arrays(), strict=True))
            )
    for name, (nodes, tables) in posterior.grids.items():
        arrays |= filed_under(f"grids/{name}", {"nodes": nodes, "tables": tables})
    if training_data:
        arrays |= filed_under("training", _training_to_file(fitted.training))
    _archive.write(path, header, arrays)


def _training_to_file(training: Training | None) -> Arrays:
    if training is None:
        raise ValueError(
            "training_data=True, but this model was loaded without its training table."
        )
    problem = training.problem
    arrays: Arrays = {
        "codes": problem.bins.take(slice(None)),
        "low": problem.scores.low,
        "high": problem.scores.high,
    }
    if problem.weights is not None:
        arrays["weights"] = problem.weights
    for k, state in enumerate(training.states):
        arrays |= filed_under(f"chains/{k}", state)
    return arrays


def load(path: Any, own_marginal: Any, own_copula: Any) -> tuple[dict[str, Any], Fitted]:
    path = _archive.as_path(path)
    header, arrays = _archive.read(path)
    try:
        arguments, fitted = _arguments(header), _fitted(header, arrays)
        probes = arrays["marginal/probes"].reshape(_PROBES.shape)
    except (ValueError, TypeError, KeyError, IndexError, AttributeError, OverflowError) as error:
        raise ValueError(f"{path} is damaged: {error!r}") from error
    saved_marginal = fitted.transport.marginal
    if isinstance(saved_marginal, Absent):
        marginal = _recognised(own_marginal, saved_marginal.name, probes)
        fitted = replace(fitted, transport=replace(fitted.transport, marginal=marginal))
        arguments["marginal"] = own_marginal
    elif own_marginal is not None:
        raise ValueError("marginal is only for your own class; this file holds its marginal.")
    if own_copula is not None:
        if fitted.copula is not None:
            raise ValueError("copula is only for your own class; this file holds its copula.")
        copula = copy_of(own_copula)
        _check_same_noise(copula, fitted.posterior)
        fitted, arguments["copula"] = replace(fitted, copula=copula), own_copula
    return arguments, fitted


def _arguments(header: dict[str, Any]) -> dict[str, Any]:
    others = ("marginal", "copula", "n_jobs", "random_state", "progress")
    names = [*Settings.of(header["settings"]).arguments(), *others]
    return {name: from_json(header["arguments"][name]) for name in names}


def _fitted(header: dict[str, Any], arrays: Arrays) -> Fitted:
    settings, binner = Settings.of(header["settings"]), _binner(header, arrays)
    posterior = _posterior(header, arrays, settings, len(binner.columns))
    marginal = marginal_from_file(header["marginal"], within(arrays, "marginal"))
    saved_copula, watched = from_json(header["copula"]), arrays["watched"]
    copula = None if isinstance(saved_copula, Absent) else copy_of(saved_copula)
    if watched.ndim != 3 or watched.shape[:2] != posterior.shape:
        raise ValueError("its fitted values do not match its draws")
    return Fitted(
        settings=settings,
        binner=binner,
        transport=Transport(marginal, float(header["n_rows"])),
        copula=copula,
        posterior=posterior,
        watched=watched,
        gains=arrays["gains"].astype(float).reshape(len(binner.columns)),
        training=_training(within(arrays, "training"), settings, binner, posterior, copula),
    )


def _recognised(marginal: Any, name: str, probes: np.ndarray) -> Marginal:
    if is_scipy_distribution(marginal):
        marginal = Parametric(marginal).fit(probes)
    advice = f"Pass the fitted model.marginal_ (a {name}) as CPBART.load(path, marginal=...)."
    if not isinstance(marginal, Marginal):
        raise ValueError(
            f"The model has a marginal of your own, and the file holds no code. {advice}"
        )
    try:
        quantiles = Transport(marginal, 2).response(_PROBES)
    except (AttributeError, TypeError, ValueError) as error:
        raise ValueError(f"marginal does not seem to be fitted ({error}). {advice}") from error
    if not np.allclose(quantiles, probes, rtol=1e-12, atol=1e-6 * np.ptp(probes)):
        raise ValueError(f"marginal has other quantiles than the one that was saved. {advice}")
    return marginal


def _check_same_noise(copula: Copula, posterior: Posterior) -> None:
    noise, saved = copula.noise, posterior.grids
    point = posterior._points("plugin")[0].tolist()
    same = (
        (noise._variance_prior is not None) == ("variance" in posterior.forests)
        and len(noise._shape) == len(point) - 1
        and (noise._links is not None) == ("link" in saved)
    )
    links = posterior.laws("plugin").links
    if not same or (
        noise._links
        and links is not None
        and not np.allclose(noise._links.at(point), links, 1e-3, 1e-5)
    ):
        raise ValueError("copula has another noise law than the one that was saved.")


def _binner(header: dict[str, Any], arrays: Arrays) -> Binner:
    columns: list[NumberBins | LevelBins] = []
    for k, fields in enumerate(header["columns"]):
        array = arrays[f"columns/{k}"]
        if "names" in fields:
            columns.append(
                LevelBins([str(name) for name in fields["names"]], array, bool(fields["is_set"]))
            )
        else:
            columns.append(
                NumberBins(str(fields["kind"]), int(fields["origin"]), array.astype(float))
            )
    names = header["column_names"]
    if names is not None and len(set(names)) != len(columns):
        raise ValueError("its column names do not match its columns")
    return Binner(names, columns)


def _posterior(
    header: dict[str, Any], arrays: Arrays, settings: Settings, n_columns: int
) -> Posterior:
    records = {
        name: arrays[f"records/{k}"].astype(float) for k, name in enumerate(header["records"])
    }
    n_chains, n_draws = records["c"].shape
    forests, tallies = {}, {}
    for name in ["mean", *(["variance"] if "variance" in header["n_trees"] else [])]:
        n_trees = header["n_trees"][name]
        if not 1 <= n_trees <= MOST_TREES:
            raise ValueError("its number of trees is impossible")
        forests[name] = [
            ForestDraws(
                n_trees,
                n_columns,
                *(arrays[f"forests/{name}/{k}/{part}"] for part in _FOREST_PARTS),
            )
            for k in range(n_chains)
        ]
        tallies[name] = arrays[f"tallies/{name}"].astype(np.int64).reshape(3, 2)
    if not (
        n_chains == settings.n_chains
        and n_draws > 0
        and (records["c"] > 0).all()
        and forests["mean"][0].n_trees == settings.n_trees
        and all(draws.shape[:2] == (n_chains, n_draws) for draws in records.values())
        and all(chain.n_draws == n_draws for chains in forests.values() for chain in chains)
    ):
        raise ValueError("its draws do not match one another")
    grids = {
        name: (arrays[f"grids/{name}/nodes"], arrays[f"grids/{name}/tables"])
        for name in ("link", "noise")
        if within(arrays, f"grids/{name}")
    }
    posterior = Posterior(records, forests, tallies, grids)
    for method in ("full", "plugin"):
        laws = posterior.laws(method)
        if any(
            t is not None and not (np.diff(t[:, 0]) > 0).all() for t in (laws.links, laws.noises)
        ):
            raise ValueError("its tabulated laws do not rise")
    return posterior


def _training(
    arrays: Arrays, settings: Settings, binner: Binner, posterior: Posterior, copula: Copula | None
) -> Training | None:
    if not arrays:
        return None
    bins = Bins(arrays["codes"], binner.is_set)
    _limits.check_run(settings, 0, bins.n_rows, bins.n_columns)
    scores = Scores(arrays["low"].astype(float), arrays["high"].astype(float))
    problem = Problem(bins, scores, arrays.get("weights"), settings)
    states = [within(arrays, f"chains/{k}") for k in range(settings.n_chains)]
    for state in states:
        if state["n_sweeps"] != settings.n_burn + posterior.shape[1] * settings.thin:
            raise ValueError("its chains do not end at its last draw")
        if copula is not None:
            # A trial sweep, so that damage shows now and not in resume.
            chain = thaw(state, problem, copula.noise)
            _gibbs.sweep(chain, _gibbs.gibbs_steps(chain, copula))
    return Training(problem, states)

"""Checks that the classes handed to `load` are the ones that the model was fitted with."""

from dataclasses import replace
from typing import cast

import numpy as np
from sklearn.frozen import FrozenEstimator

from cpbart._io.objects import CLASSES, Absent
from cpbart._model.fitted import Fitted
from cpbart._noise.noise import family_of
from cpbart._posterior.draws import Posterior
from cpbart._response.transport import Transport
from cpbart._sampler.bound_terms import probe
from cpbart._sampler.protocol import Copula
from cpbart._utils.types import Floats, Foreign, State
from cpbart.copulas import Stack
from cpbart.copulas._resolve import copy_of
from cpbart.marginals import Marginal, Parametric
from cpbart.marginals._scipy import is_scipy_distribution
from cpbart.terms import Term
from cpbart.terms._resolve import copies_of

# A user's marginal is recognised again by its quantiles at these scores.
PROBE_SCORES = np.linspace(-2.5, 2.5, 11)


def probes_of(transport: Transport) -> Floats:
    return transport.response(PROBE_SCORES)


def with_own_marginals(fitted: Fitted, given: Foreign, probes: Floats) -> Fitted:
    """`given` is one marginal, or a list with one for each response."""
    outputs = list(fitted.outputs)
    lacking = [
        k for k, output in enumerate(outputs) if isinstance(output.transport.marginal, Absent)
    ]
    if given is not None and not lacking:
        raise ValueError("marginal is only for your own class; this file holds its marginal.")
    is_list = isinstance(given, list | tuple) and len(given) == len(outputs)
    for k in lacking:
        transport = outputs[k].transport
        name = cast(Absent, transport.marginal).name
        marginal = _recognised_marginal(given[k] if is_list else given, name, probes[k])
        outputs[k] = replace(outputs[k], transport=replace(transport, marginal=marginal))
    return replace(fitted, outputs=outputs)


def with_own_copula(fitted: Fitted, given: Foreign) -> Fitted:
    if given is None:
        return fitted
    if all(run.copula is not None for run in fitted.runs):
        raise ValueError("copula is only for your own class; this file holds its copula.")
    is_stack = isinstance(given, Stack) and len(given.models) == len(fitted.runs)
    runs = []
    for k, run in enumerate(fitted.runs):
        copula = run.copula or copy_of(
            given.models[k].get("copula", "gaussian") if is_stack else given
        )
        _check_same_noise(copula, run.posterior)
        runs.append(replace(run, copula=copula))
    return fitted.with_runs(runs)


def put_own_terms(saved: list[State], given: Foreign) -> None:
    """In the states of a model's terms, put the user's where the file has only a name."""
    lacking = [state for state in saved if isinstance(state["term"], Absent)]
    if given is not None and not lacking:
        raise ValueError("terms is only for your own classes; this file holds its terms.")
    candidates = copies_of(given)
    for state in lacking:
        name = state["term"].name
        alike = [term for term in candidates if type(term).__name__ == name.rpartition(".")[2]]
        if not alike:
            raise ValueError(
                f"The model has a term of your own, a {name}, and the file holds no code. Pass "
                "it as CPBART.load(path, terms=[...])."
            )
        matches = [term for term in alike if _gives_probes(term, state)]
        if not matches:
            raise ValueError(f"terms has a {name} with other values than the one that was saved.")
        state["term"] = matches[0]


def with_own_terms(argument: list | None, given: Foreign) -> list | None:
    """The estimator's `terms`, with the user's in the places that they had."""
    own = iter(term for term in given if type(term) not in CLASSES.values())
    return argument and [next(own, term) if isinstance(term, Absent) else term for term in argument]


def _gives_probes(term: Term, state: State) -> bool:
    saved = state["probe_values"]
    values = probe(term, state["constants"], state["probe_rows"])
    return values.shape == saved.shape and np.allclose(values, saved, 1e-4, 1e-6)


def _recognised_marginal(marginal: Foreign, name: str, probes: Floats) -> Marginal:
    if isinstance(marginal, FrozenEstimator):
        marginal = marginal.estimator
    if is_scipy_distribution(marginal):
        marginal = Parametric(marginal).fit(probes)
    advice = f"Pass the fitted model.marginal_ (a {name}) as CPBART.load(path, marginal=...)."
    if not isinstance(marginal, Marginal):
        raise ValueError(
            f"The model has a marginal of your own, and the file holds no code. {advice}"
        )
    try:
        quantiles = probes_of(Transport(marginal, 2))
    except (AttributeError, TypeError, ValueError) as error:
        raise ValueError(f"marginal does not seem to be fitted ({error}). {advice}") from error
    if not np.allclose(quantiles, probes, rtol=1e-12, atol=1e-6 * np.ptp(probes)):
        raise ValueError(f"marginal has other quantiles than the one that was saved. {advice}")
    return marginal


def needed_grids(copula: Copula, posterior: Posterior) -> set[str]:
    return set(family_of(copula.noise).grids) - ({"link"} if posterior.learnt_links else set())


def _check_same_noise(copula: Copula, posterior: Posterior) -> None:
    """Compare its tables with the saved ones, at the posterior means."""
    family = family_of(copula.noise)
    points = {name: rows[0].tolist() for name, rows in posterior.grid_points("plugin").items()}
    is_same = (
        (family.variance_prior is not None) == ("variance" in posterior.forests)
        and len(family.shape) == len(points["noise"])
        and needed_grids(copula, posterior) == posterior.grids.keys()
        and all(
            np.allclose(family.grids[name].at(points[name]), saved.at(points[name]), 1e-3, 1e-5)
            for name, saved in posterior.grids.items()
        )
    )
    if not is_same:
        raise ValueError("copula has another noise law than the one that was saved.")

"""Checks that the classes handed to `load` are the ones that the model was fitted with."""

from dataclasses import replace
from typing import cast

import numpy as np
from sklearn.frozen import FrozenEstimator

from cpbart._data.labels import Labels
from cpbart._io.objects import CLASSES, Absent
from cpbart._model.estimator_fit import EstimatorFit
from cpbart._model.model_fit import ModelFit
from cpbart._noise.link import TabulatedLink
from cpbart._noise.noise import family_of
from cpbart._predictive.posterior import Posterior
from cpbart._response.transport import Transport
from cpbart._sampler.chain import Copula
from cpbart._sampler.terms import BoundTerm
from cpbart._utils.checks import warn
from cpbart._utils.types import Arguments, Floats, Foreign, Saved
from cpbart.copulas import Stack
from cpbart.copulas._resolve import copy_of
from cpbart.marginals import Marginal, Parametric
from cpbart.marginals._by_row import depends_on_row
from cpbart.marginals._resolve import unfitted_copy
from cpbart.marginals._scipy import is_scipy_distribution
from cpbart.terms import Term
from cpbart.terms._resolve import copies_of, find_columns

# A user's marginal is recognised again by its quantiles at these scores.
PROBE_SCORES = np.linspace(-2.5, 2.5, 11)
_KEEP_NO_STATE = "A term must return what it learns from `learn`, and keep nothing on itself."


def terms_of(copula: Foreign) -> list[Term]:
    """The user's own terms that a stack holds."""
    models = copula.models if isinstance(copula, Stack) else []
    return [term for model in models for term in model.get("terms") or [] if _is_own(term)]


def _is_own(term: Foreign) -> bool:
    return type(term) not in CLASSES.values()


def warn_of_terms_with_state(arguments: Arguments, fitted: EstimatorFit) -> None:
    """`load` will be handed the terms as `fit` was, and so before they have learnt anything."""
    given = [*(arguments["terms"] or []), *terms_of(arguments["copula"])]
    for bound in fitted.terms:
        alike = [term for term in given if type(term) is type(bound.term) and _is_own(term)]
        if alike and not any(bound.is_given_by(term) for term in alike):
            name = type(bound.term).__name__
            warn(f"load will not be able to restore the term {name}. {_KEEP_NO_STATE} Or pickle.")
            return


def probes_of(transport: Transport) -> Floats:
    return transport.response(PROBE_SCORES)


def with_own_marginals(fitted: EstimatorFit, given: Foreign, probes: Floats) -> EstimatorFit:
    """`given` is one marginal, or a list with one for each response."""
    fits = list(fitted.responses)
    lacking = [k for k, fit in enumerate(fits) if isinstance(fit.transport.marginal, Absent)]
    if given is not None and not lacking:
        raise ValueError("marginal is only for your own class; this file holds its marginal.")
    is_list = isinstance(given, list | tuple) and len(given) == len(fits)
    for k in lacking:
        transport = fits[k].transport
        name = cast(Absent, transport.marginal).name
        marginal = _recognised_marginal(given[k] if is_list else given, name, transport, probes[k])
        fits[k] = replace(fits[k], transport=replace(transport, marginal=marginal))
    return replace(fitted, responses=fits)


def with_own_copula(fitted: EstimatorFit, given: Foreign, saved: Foreign) -> EstimatorFit:
    """`saved` is the estimator's argument, as the file has it."""
    if given is None:
        return fitted
    if all(model.spec.copula is not None for model in fitted.models):
        raise ValueError("copula is only for your own class; this file holds its copula.")
    is_stack = isinstance(given, Stack) and len(given.models) == len(fitted.models)
    copulas = [model.get("copula") for model in saved.models] if isinstance(saved, Stack) else []
    names = sorted({own.name for own in copulas if isinstance(own, Absent)})
    if len(names) > 1 and not is_stack:
        raise ValueError(f"The stack has several copulas of yours, {names}: pass the whole Stack.")
    models = []
    for k, model in enumerate(fitted.models):
        copula = model.spec.copula or copy_of(
            given.models[k].get("copula", "gaussian") if is_stack else given
        )
        _check_same_noise(copula, model.posterior)
        models.append(model.with_copula(copula))
    return fitted.with_models(models)


def put_own_terms(saved: list[Saved], given: Foreign, labels: Labels) -> None:
    """In the states of a model's terms, put the user's where the file has only a name."""
    lacking = [entry for entry in saved if isinstance(entry["term"], Absent)]
    if given is not None and not lacking:
        raise ValueError("terms is only for your own classes; this file holds its terms.")
    candidates = copies_of(given)
    for entry in lacking:
        name = entry["term"].name
        alike = [term for term in candidates if type(term).__name__ == name.rpartition(".")[2]]
        if not alike:
            raise ValueError(
                f"The model has a term of your own, a {name}, and the file holds no code. Pass "
                "it as CPBART.load(path, terms=[...])."
            )
        matches = [term for term in alike if BoundTerm.from_saved(entry).is_given_by(term)]
        if not matches:
            raise ValueError(
                f"terms has a {name} with other values than the one that was saved. "
                + _KEEP_NO_STATE
            )
        # Terms that differ only in their columns give the same probes.
        entry["term"] = max(matches, key=lambda term: _has_columns(term, entry, labels))


def _has_columns(term: Term, saved: Saved, labels: Labels) -> tuple[bool, bool]:
    """Whether it reads the saved columns, and whether it splits them."""
    try:
        (columns,) = find_columns([term], labels)
        return columns.own == saved["columns"], columns.split == saved.get("split")
    except ValueError:
        return False, False


def restored_arguments(
    arguments: Arguments, fitted: EstimatorFit, marginal: Foreign, copula: Foreign, terms: Foreign
) -> Arguments:
    """The estimator's arguments, with the user's own objects in the places that they had."""
    arguments = dict(arguments)
    models = fitted.responses[0].models
    shared = arguments["terms"] or []
    if terms is not None:
        arguments["terms"] = arguments["terms"] and _with_own_terms(shared, models[0])
    stack = arguments["copula"]
    # After set_params, the argument need not be the stack that was fitted.
    is_stack = isinstance(stack, Stack) and len(stack.models) == len(models)
    if is_stack and not isinstance(copula, Stack) and not (copula is None and terms is None):
        entries = [dict(entry) for entry in stack.models]
        for entry, model in zip(entries, models, strict=True):
            if copula is not None and isinstance(entry.get("copula"), Absent):
                entry["copula"] = copula
            if terms is not None and entry.get("terms"):
                entry["terms"] = _with_own_terms([*shared, *entry["terms"]], model)[len(shared) :]
        arguments["copula"] = Stack(entries)
    elif copula is not None:
        arguments["copula"] = copula
    if marginal is not None:
        arguments["marginal"] = _with_own_marginals(arguments["marginal"], fitted, marginal)
    return arguments


def _with_own_terms(saved: list[Foreign], model: ModelFit) -> list[Foreign]:
    """A model has the terms of its arguments in their order, but for any that came twice."""
    own = [bound.term for bound in model.posterior.terms if _is_own(bound.term)]
    restored: list[Foreign] = []
    for term in saved:
        if isinstance(term, Absent):
            name = term.name.rpartition(".")[2]
            alike = [other for other in own if type(other).__name__ == name]
            unused = [other for other in alike if not any(other is used for used in restored)]
            restored.append((unused or alike)[0] if alike else term)
        else:
            restored.append(term)
    return restored


def _with_own_marginals(saved: Foreign, fitted: EstimatorFit, given: Foreign) -> Foreign:
    """`saved` and `given` are each one marginal, or a list with one for each response."""
    is_list = isinstance(saved, list | tuple)
    restored = list(saved) if is_list else [saved]
    for k, own in enumerate(restored):
        if isinstance(own, FrozenEstimator):
            restored[k] = FrozenEstimator(fitted.responses[k].transport.marginal)
        elif isinstance(own, Absent):
            restored[k] = given[k] if isinstance(given, list | tuple) else given
    return restored if is_list else restored[0]


def _recognised_marginal(
    marginal: Foreign, name: str, transport: Transport, probes: Floats
) -> Marginal:
    if isinstance(marginal, FrozenEstimator):
        marginal = marginal.estimator
    if is_scipy_distribution(marginal):
        marginal = Parametric(marginal).fit(probes)
    advice = f"Pass the fitted model.marginal_ (a {name}) as CPBART.load(path, marginal=...)."
    if transport.depends_on_row != depends_on_row(marginal) or not hasattr(marginal, "fit"):
        raise ValueError(
            f"The model has a marginal of your own, and the file holds no code. {advice}"
        )
    try:
        marginal = unfitted_copy(marginal)  # with any method that it leaves out
        quantiles = probes_of(replace(transport, marginal=marginal))
    except (AttributeError, TypeError, ValueError) as error:
        raise ValueError(f"marginal does not seem to be fitted ({error}). {advice}") from error
    if not np.allclose(quantiles, probes, rtol=1e-12, atol=1e-6 * np.ptp(probes)):
        raise ValueError(f"marginal has other quantiles than the one that was saved. {advice}")
    return marginal


def needed_grids(copula: Copula, posterior: Posterior) -> set[str]:
    return set(family_of(copula.noise).grids) - ({"link"} if posterior.fixed_links else set())


def _are_same_table(table: Floats, saved: Floats) -> bool:
    if table.shape == saved.shape:
        return np.allclose(table, saved, 1e-3, 1e-5)
    # An older file has even knots where there are now uneven ones. At those knots it is right.
    scores = np.linspace(-5, 5, 41)
    found = TabulatedLink(table).inverse(TabulatedLink(saved).forward(scores)[0])[0]
    return np.allclose(found, scores, 0, 0.02)


def _check_same_noise(copula: Copula, posterior: Posterior) -> None:
    """Compare its tables with the saved ones, at the posterior means."""
    family = family_of(copula.noise)
    points = {name: rows[0].tolist() for name, rows in posterior.grid_points("plugin").items()}
    is_same = (
        (family.variance_prior is not None) == posterior.has_variance_forest
        and len(family.shape) == len(points["noise"])
        and needed_grids(copula, posterior) == posterior.grids.keys()
        and all(
            _are_same_table(family.grids[name].at(points[name]), saved.at(points[name]))
            for name, saved in posterior.grids.items()
        )
    )
    if not is_same:
        raise ValueError("copula has another noise distribution than the one that was saved.")

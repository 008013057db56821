"""Saving and loading: the model file, and an estimator's pickle, which holds the same."""

from collections.abc import Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path

import numpy as np

from cpbart._data.labels import Labels
from cpbart._io import archive, format_1, own_code
from cpbart._io.objects import Absent, decode, encode
from cpbart._io.packing import packed, unpacked
from cpbart._io.versions import VERSION, check_version, with_added_arguments, with_old_defaults
from cpbart._model.estimator_fit import EstimatorFit
from cpbart._model.model_fit import ModelFit
from cpbart._model.sampling import further_runs
from cpbart._utils.types import Arguments, Foreign, Saved
from cpbart.copulas._resolve import copy_of
from cpbart.terms._resolve import copies_of


def save(
    path: str | PathLike[str],
    kind: str,
    arguments: Arguments,
    fitted: EstimatorFit,
    training_data: bool,
) -> None:
    path = archive.as_path(path)
    if training_data and not fitted.has_training:
        raise ValueError(
            "training_data=True, but this model was loaded without its training table."
        )
    for label in [] if fitted.classes is None or fitted.classes.dtype != object else fitted.classes:
        if isinstance(decode(encode(label, []), {}), Absent):
            raise ValueError(
                f"A file holds classes that are text or numbers, and not {label!r}. Use pickle."
            )
    own_code.warn_of_terms_with_state(arguments, fitted)
    if not isinstance(arguments["random_state"], int | np.integer):
        arguments = {**arguments, "random_state": None}
    saved = {
        "estimator": kind,
        "arguments": arguments,
        "probes": [own_code.probes_of(fit.transport) for fit in fitted.responses],
        "model": fitted.to_saved(with_training=training_data),
    }
    arrays: list[np.ndarray] = []
    header = encode(saved, arrays)
    archive.write(path, header, {f"arrays/{k}": array for k, array in enumerate(arrays)})


def load(
    path: str | PathLike[str], kind: str, marginal: Foreign, copula: Foreign, terms: Foreign
) -> tuple[Arguments, EstimatorFit]:
    """The estimator's arguments and its fit. The last three are the user's own code."""
    path = archive.as_path(path)
    version, header, arrays = archive.read(path)
    with _damage_reported(path):
        saved = format_1.to_saved(header, arrays) if version == 1 else decode(header, arrays)
        arguments = with_added_arguments(saved["arguments"])
        arguments = with_old_defaults(arguments, version, saved["model"])
        saved_kind = saved["estimator"]
        table = saved["model"]["table"]
        labels = Labels.from_saved(table, len(table["columns"]))
        saved_terms = [
            term
            for fit in saved["model"]["outputs"]
            for model in fit["runs"]
            for term in model["terms"]
        ]
    if saved_kind != kind:
        raise ValueError(f"{path} holds a {saved_kind}: open it with {saved_kind}.load.")
    if any(isinstance(term["term"], Absent) for term in saved_terms):
        terms = [*copies_of(terms), *own_code.terms_of(copula)] or None
    own_code.put_own_terms(saved_terms, terms, labels)
    with _damage_reported(path):
        fitted = EstimatorFit.from_saved(saved["model"])
        probes = np.reshape(saved["probes"], (len(fitted.responses), len(own_code.PROBE_SCORES)))
        fitted = fitted.with_models([_checked(model) for model in fitted.models])
        if fitted.has_training and all(model.spec.copula is not None for model in fitted.models):
            _try_a_sweep(fitted)

    fitted = own_code.with_own_marginals(fitted, marginal, probes)
    fitted = own_code.with_own_copula(fitted, copula, arguments["copula"])
    return own_code.restored_arguments(arguments, fitted, marginal, copula, terms), fitted


def _checked(model: ModelFit) -> ModelFit:
    """Use everything once, so that damage shows now and not in predict or resume."""
    for method in ("full", "plugin"):
        model.posterior.links(method)
    if model.spec.copula is None or isinstance(model.spec.copula, Absent):
        return model.with_copula(None)
    copula = copy_of(model.spec.copula)
    if own_code.needed_grids(copula, model.posterior) != model.posterior.grids.keys():
        raise ValueError("it lacks the tables of its copula")
    return model


def _try_a_sweep(fitted: EstimatorFit) -> None:
    for models in fitted.by_model:
        for chain in further_runs(models, fitted.coupling, 1):
            chain.advance(seconds=0)
            chain.stop()


@contextmanager
def _damage_reported(path: Path) -> Iterator[None]:
    try:
        yield
    except (ValueError, TypeError, LookupError, AttributeError, OverflowError) as error:
        raise ValueError(f"{path} is damaged: {error!r}") from error


def to_pickle(attributes: Arguments) -> Saved:
    """`attributes` are an estimator's: its arguments, its fit, and whatever else was set on it."""
    attributes = dict(attributes)
    fitted = attributes.pop("_fitted", None)
    return {
        "version": VERSION,
        "attributes": attributes,
        "model": None if fitted is None else packed(fitted.to_saved(with_training=True)),
    }


def from_pickle(saved: Saved) -> Arguments:
    if "version" not in saved:  # an unfitted estimator of the first release
        return with_added_arguments(saved)
    check_version(saved["version"], "The pickle")
    saved = {**saved, "model": unpacked(saved["model"])}
    attributes = with_added_arguments(saved["attributes"])
    attributes = with_old_defaults(attributes, saved["version"], saved["model"])
    if saved["model"] is not None:
        attributes["_fitted"] = EstimatorFit.from_saved(saved["model"])
    return attributes

"""Saving and loading the model file."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from os import PathLike
from pathlib import Path

import numpy as np

from cpbart._io import archive, format_1, own_code
from cpbart._io.objects import Absent, decode, encode
from cpbart._io.versions import with_added_arguments
from cpbart._model.fitted import Fitted
from cpbart._model.run import Run
from cpbart._sampler.job import Job
from cpbart._utils.types import Foreign, State
from cpbart.copulas._resolve import copy_of


def save(path: str | PathLike[str], arguments: State, fitted: Fitted, training_data: bool) -> None:
    path = archive.as_path(path)
    if training_data and fitted.run.training is None:
        raise ValueError(
            "training_data=True, but this model was loaded without its training table."
        )
    if not isinstance(arguments["random_state"], int | np.integer):
        arguments = {**arguments, "random_state": None}
    state = {
        "arguments": arguments,
        "probes": own_code.probes_of(fitted.transport),
        "model": fitted.to_state(with_training=training_data),
    }
    arrays: list[np.ndarray] = []
    header = encode(state, arrays)
    archive.write(path, header, {f"arrays/{k}": array for k, array in enumerate(arrays)})


def load(path: str | PathLike[str], marginal: Foreign, copula: Foreign) -> tuple[State, Fitted]:
    """The estimator's arguments and its fit. `marginal` and `copula` are the user's own code."""
    path = archive.as_path(path)
    version, header, arrays = archive.read(path)
    with _damage_reported(path):
        state = format_1.to_state(header, arrays) if version == 1 else decode(header, arrays)
        arguments = with_added_arguments(state["arguments"])
        probes = state["probes"].reshape(own_code.PROBE_SCORES.shape)
        fitted = Fitted.from_state(state["model"])
        fitted = replace(fitted, run=_checked(fitted.run))

    saved_marginal = fitted.transport.marginal
    if isinstance(saved_marginal, Absent):
        recognised = own_code.recognised_marginal(marginal, saved_marginal.name, probes)
        fitted = replace(fitted, transport=replace(fitted.transport, marginal=recognised))
        arguments["marginal"] = marginal
    elif marginal is not None:
        raise ValueError("marginal is only for your own class; this file holds its marginal.")
    if copula is not None:
        if fitted.run.copula is not None:
            raise ValueError("copula is only for your own class; this file holds its copula.")
        own_copula = copy_of(copula)
        own_code.check_same_noise(own_copula, fitted.run.posterior)
        fitted = replace(fitted, run=replace(fitted.run, copula=own_copula))
        arguments["copula"] = copula
    return arguments, fitted


def _checked(run: Run) -> Run:
    """Use everything once, so that damage shows now and not in predict or resume."""
    for method in ("full", "plugin"):
        run.posterior.laws(method)
    if run.copula is None or isinstance(run.copula, Absent):
        return replace(run, copula=None)
    copula = copy_of(run.copula)
    if run.training is not None:
        for chain in run.training.chains:
            job = Job(run.training.problem, copula, chain)
            job.advance(job.n_sweeps + 1, seconds=0)
    return run


@contextmanager
def _damage_reported(path: Path) -> Iterator[None]:
    try:
        yield
    except (ValueError, TypeError, LookupError, AttributeError, OverflowError) as error:
        raise ValueError(f"{path} is damaged: {error!r}") from error

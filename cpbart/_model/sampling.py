"""Runs the chains of several models at once, from their seeds or from where they stopped."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from cpbart._data.labels import Labels
from cpbart._data.table import Table
from cpbart._model.centring import centred
from cpbart._model.estimator_fit import EstimatorFit
from cpbart._model.glm_errors import with_glm_errors
from cpbart._model.level_error import with_level_error
from cpbart._model.model_fit import ModelFit, collect
from cpbart._model.response_fit import ResponseFit
from cpbart._model.trends import with_trends_mended
from cpbart._sampler.chain_run import ChainRun
from cpbart._sampler.input import SamplerInput
from cpbart._sampler.limits import BYTES_PER_UNBINNED_CELL, chains_bytes, check_run
from cpbart._sampler.runner import RunChains
from cpbart._sampler.spec import ModelSpec
from cpbart._sampler.warm_start import MIN_TABLE_ROWS
from cpbart.copulas._resolve import is_built_in
from cpbart.terms import Basis, Forest, Groups, Linear, Monotone, Smooth, Trees
from cpbart.terms._resolve import find_columns


def new_runs(
    inputs: list[SamplerInput], coupling: str, seeds: np.random.SeedSequence
) -> list[ChainRun]:
    """The chains of one model, whose `inputs` go by response."""
    spec = inputs[0].spec
    # No step of a user's own may start warm: it can keep something for each row.
    starts_warm = (
        inputs[0].bins.n_rows >= MIN_TABLE_ROWS
        and is_built_in(spec.copula)
        and all(type(term) in (Forest, Groups, Linear, Monotone, Smooth) for term in spec.terms)
    )
    end = spec.n_sweeps(spec.n_draws)
    return [
        ChainRun(inputs, coupling, end, seed, starts_warm) for seed in seeds.spawn(spec.n_chains)
    ]


def further_runs(models: Sequence[ModelFit], coupling: str, n_more: int) -> list[ChainRun]:
    """The chains of one model, from where they stopped. Its fits go by response."""
    inputs = [model.input for model in models if model.input is not None]
    spec = models[0].spec
    if len(inputs) < len(models):
        raise ValueError(
            "resume needs the training table, and this model was saved without it. Save it "
            "with save(path, training_data=True)."
        )
    if spec.copula is None:
        raise ValueError("resume needs your own copula's code: use CPBART.load(path, copula=...).")
    end = spec.n_sweeps(models[0].posterior.shape[1] + n_more)
    starts = zip(*(model.chains for model in models), strict=True)
    return [ChainRun(inputs, coupling, end, list(start)) for start in starts]


def sample(
    runs: list[list[ChainRun]],
    run_chains: RunChains,
    earlier: Sequence[Sequence[ModelFit]] | None = None,
) -> list[list[ModelFit]]:
    """From runs by (model, chain) to fits by (model, response), as any `earlier` ones go."""
    for given in (given for own in runs for given in own[0].inputs):
        given.effects  # noqa: B018  (made here, where Ctrl-C reaches, and not on a thread)
    ends = iter(run_chains([run for own in runs for run in own]))
    fits: list[list[ModelFit]] = [[] for _ in runs]
    for m, own in enumerate(runs):
        chains = [next(ends) for _ in own]
        for k, given in enumerate(own[0].inputs):
            kept = [[segment[k] for segment in segments] for _, segments in chains]
            posterior = collect(given, kept, earlier[m][k].posterior if earlier else None)
            fits[m].append(ModelFit.of(given, posterior, [saved[k] for saved, _ in chains]))
    return fits


def resumed(fitted: EstimatorFit, n_more: int, run_chains: RunChains) -> EstimatorFit:
    runs = [further_runs(models, fitted.coupling, n_more) for models in fitted.by_model]
    check_memory_of([own[0] for own in runs])
    by_response = zip(*sample(runs, run_chains, fitted.by_model), strict=True)
    longer = fitted.with_models([model for models in by_response for model in models])
    return replace(longer, responses=[adjusted(fit) for fit in longer.responses])


def adjusted(fit: ResponseFit) -> ResponseFit:
    """With what the marginal takes from the draws, after any run."""
    return with_level_error(with_glm_errors(with_trends_mended(centred(fit))))


def check_memory_early(
    table: Table, n_responses: int, coupling: str, specs: list[ModelSpec]
) -> None:
    """Before any work. `check_memory_of` follows, once the terms have learnt their sizes."""
    labels = Labels.of(table)
    unbinned = {k for spec in specs for own in find_columns(spec.terms, labels) for k in own.own}
    needed = sum(chains_bytes(spec, spec.n_draws, table.n_rows, spec.noise) for spec in specs)
    needed = n_responses * needed + BYTES_PER_UNBINNED_CELL * table.n_rows * len(unbinned)
    size = _describe_size(len(specs), n_responses, coupling)
    what = f"A run{size} with n_draws={specs[0].n_draws:,}"
    check_run(needed, table.n_rows, table.n_columns, what)


def check_memory_of(runs: list[ChainRun]) -> None:
    """`runs` has one chain of each model. The terms' sizes are known from their probes."""
    needed = 0.0
    of_features = {}  # models with the same terms and rows share them
    for run in runs:
        for given in run.inputs:
            spec, n_rows = given.spec, given.bins.n_rows
            effects = [e for own in given.terms for e in own.effects_at(own.probe_rows).values()]
            size = sum(effect.size for effect in effects if not isinstance(effect, Trees))
            n_trees = sum(effect.n_trees for effect in effects if isinstance(effect, Trees))
            spec = replace(spec, n_trees=spec.n_trees + n_trees)
            needed += chains_bytes(spec, spec.n_kept(run.last_sweep), n_rows, spec.noise, size)
            # A feature is in single precision, and is copied once while it is rotated.
            n_features = sum(effect.size for effect in effects if isinstance(effect, Basis))
            of_features[id(given.term_effects)] = 8 * n_rows * n_features
    first = runs[0].inputs[0]
    needed += sum(of_features.values())
    needed += BYTES_PER_UNBINNED_CELL * first.bins.n_rows * len(first.numbers)
    size_of = _describe_size(len(runs), len(runs[0].inputs), runs[0].coupling)
    check_run(needed, first.bins.n_rows, first.bins.n_columns, f"The run{size_of}")


def _describe_size(n_models: int, n_responses: int, coupling: str) -> str:
    """What multiplies a run's memory, beyond its settings."""
    noun = "classes" if coupling == "competing" else "responses"
    models = f" of {n_models} models" if n_models > 1 else ""
    return models + (f" for {n_responses} {noun}" if n_responses > 1 else "")

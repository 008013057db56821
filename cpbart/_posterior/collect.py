"""Joins the segments that the chains hand back into one posterior."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from cpbart._native.draws import MOVE, ForestDraws
from cpbart._noise.noise import NoiseFamily
from cpbart._posterior.draws import Posterior
from cpbart._sampler.job import Segment
from cpbart._sampler.problem import Problem
from cpbart._utils.types import DrawRecord


def collect(
    problem: Problem, family: NoiseFamily, chains: list[list[Segment]], earlier: Posterior | None
) -> Posterior:
    """Each chain's new draws follow its `earlier` ones, if it was resumed."""
    records = _stack(
        [[r for segment in chain for r in segment.records] for chain in chains], problem.effects
    )
    sizes = {"mean": problem.settings.n_trees}
    if family.variance_prior is not None:
        sizes["variance"] = family.variance_prior.n_trees

    forests: dict[str, list[ForestDraws]] = {}
    move_counts = {}
    for name, n_trees in sizes.items():
        forests[name] = []
        for k, chain in enumerate(chains):
            before = earlier.forests[name][k] if earlier else None
            forests[name].append(_join(n_trees, problem.bins.n_columns, chain, name, before))
        move_counts[name] = np.sum([s.move_counts[name] for chain in chains for s in chain], axis=0)

    if earlier is not None:
        if records.keys() != earlier.records.keys():
            raise ValueError("The copula's steps record other names than they did in fit.")
        for name, draws in earlier.records.items():
            records[name] = np.concatenate([draws, records[name]], axis=1)
        for name, counts in earlier.move_counts.items():
            move_counts[name] += counts

    # The tables around the draws go with them, so that predicting needs none of the copula's code.
    links = [link for chain in chains if (link := chain[-1].learnt_link) is not None]
    if earlier is not None:
        links = earlier.learnt_links  # they are fixed, but `with_marginal` may have added to them
    posterior = Posterior(records, forests, move_counts, {}, problem.terms, links)
    full = posterior.grid_points("full")
    plugin = posterior.grid_points("plugin")
    grids = {
        name: grid.around(np.r_[full[name], plugin[name]].tolist())
        for name, grid in family.grids.items()
        if name != "link" or not links
    }
    return replace(posterior, grids=grids)


def _stack(records: list[list[DrawRecord]], coefficients: Collection[str]) -> dict[str, np.ndarray]:
    """From a record for each (chain, draw) to an array for each name."""
    names = records[0][0].keys()
    if any(record.keys() != names for chain in records for record in chain):
        raise ValueError("The copula's steps must record the same names at every sweep.")
    stacked = {}
    for name in names:
        draws = [[record[name] for record in chain] for chain in records]
        try:
            stacked[name] = np.array(draws, np.float32 if name in coefficients else float)
        except (TypeError, ValueError) as error:
            raise ValueError(f"The copula must record {name!r} as numbers of one shape.") from error
    return stacked


def _join(
    n_trees: int, n_columns: int, segments: list[Segment], name: str, earlier: ForestDraws | None
) -> ForestDraws:
    """One chain's forests. The segments give up their bytes, so that memory holds one copy."""
    parts = [] if earlier is None else [earlier.arrays()]
    for segment in segments:
        if (kept := segment.forests.pop(name)) is not None:
            moves, ends, values = kept
            parts.append(
                (np.frombuffer(moves, MOVE), np.array(ends, np.int64), np.frombuffer(values, "f4"))
            )
    all_moves, all_ends, all_values = zip(*parts, strict=True)
    offsets = np.cumsum([0, *map(len, all_moves[:-1])])
    n_moves = np.concatenate([own + offset for own, offset in zip(all_ends, offsets, strict=True)])
    # As bytes, since NumPy copies records one field at a time.
    joined = np.concatenate([own.view(np.uint8) for own in all_moves]).view(MOVE)
    return ForestDraws(n_trees, n_columns, joined, n_moves, np.concatenate(all_values))

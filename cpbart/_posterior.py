"""The kept draws of all the chains: everything that prediction needs of the sampler."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from cpbart._checks import Floats
from cpbart._draws import MOVE, ForestDraws
from cpbart._hmc import LOG_SIGNAL_RANGE
from cpbart._mixture import DrawLaws, Mixture
from cpbart._runner import Job, Stretch
from cpbart.copulas._chain import LOG_VARIANCE_REACH
from cpbart.copulas._grid import LawGrid

Tables = tuple[np.ndarray, Floats]  # the nodes of a LawGrid, and their tables


@dataclass(frozen=True)
class Posterior:
    records: dict[str, np.ndarray]  # each by (chain, draw, ...)
    forests: dict[str, list[ForestDraws]]  # "mean", perhaps "variance"; each by chain
    tallies: dict[str, np.ndarray]  # by forest: (grow prune change, proposed accepted)
    grids: dict[str, Tables]  # "link" and "noise", where the law is not normal

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if not name.startswith("_")}

    @classmethod
    def of(cls, job: Job, stretches: list[list[Stretch]], earlier: "Posterior | None") -> Self:
        """Join the stretches of each chain, after its earlier draws if it was resumed."""
        records = _stack([[r for stretch in chain for r in stretch.records] for chain in stretches])
        noise, forests, tallies = job.copula.noise, {}, {}
        for name in list(stretches[0][0].forests):
            prior = noise._variance_prior if name == "variance" else job.problem.settings
            assert prior is not None
            forests[name] = [
                _join(
                    prior.n_trees,
                    job.problem.bins.n_columns,
                    chain,
                    name,
                    earlier.forests[name][k] if earlier else None,
                )
                for k, chain in enumerate(stretches)
            ]
            tallies[name] = np.sum([s.tallies[name] for chain in stretches for s in chain], axis=0)
        if earlier is not None:
            if records.keys() != earlier.records.keys():
                raise ValueError("The copula's steps record other names than they did in fit.")
            records = {k: np.concatenate([earlier.records[k], records[k]], axis=1) for k in records}
            tallies = {name: tally + earlier.tallies[name] for name, tally in tallies.items()}
        posterior = cls(records, forests, tallies, {})
        points = np.r_[posterior._points("full"), posterior._points("plugin")]
        for name, grid, first_axis in (("link", noise._links, 0), ("noise", noise._noises, 1)):
            if grid is not None:
                posterior.grids[name] = grid.arrays(points[:, first_axis:].tolist())
        return posterior

    @property
    def n_trees(self) -> int:
        return self.forests["mean"][0].n_trees

    @property
    def shape(self) -> tuple[int, ...]:
        """(chain, draw)."""
        return self.records["c"].shape

    def _points(self, method: str) -> Floats:
        """Where each draw's laws lie in the grids: log(m c), then the shape coordinates."""
        c = self.records["c"].reshape(-1, 1)
        coordinates = self.records.get("_coordinates", np.empty((*self.shape, 0)))
        points = np.c_[self.n_trees * c, coordinates.reshape(len(c), coordinates.shape[-1])]
        if method == "plugin":
            points = points.mean(axis=0, keepdims=True)
        return np.c_[np.log(points[:, 0]), points[:, 1:]]

    @cached_property
    def _laws(self) -> dict[str, DrawLaws]:
        return {}

    def laws(self, method: str) -> DrawLaws:
        if method not in self._laws:
            points, tables = self._points(method), {}
            if not (np.abs(points) <= LOG_SIGNAL_RANGE[1] + 1e-9).all():
                raise ValueError("The draws of c or of the noise's shape are impossible.")
            for name, arrays in self.grids.items():
                grid, first_axis = LawGrid.from_arrays(*arrays), int(name == "noise")
                tables[name] = np.array(
                    [grid.at(point) for point in points[:, first_axis:].tolist()]
                )
            stretch = np.sqrt(1 + np.exp(points[:, 0]))
            self._laws[method] = DrawLaws(stretch, tables.get("link"), tables.get("noise"))
        return self._laws[method]

    def evaluate(self, forest: str, codes: np.ndarray, method: str = "full") -> np.ndarray:
        """A forest's values by (draw, row); for the plug-in, their mean as the only draw."""
        values = np.empty((*self.shape, codes.shape[1]), np.float32)
        for chain, out in zip(self.forests[forest], values, strict=True):
            chain.evaluate(codes, out)
        values = values.reshape(-1, codes.shape[1])
        return (
            values
            if method == "full"
            else values.mean(axis=0, keepdims=True, dtype=float).astype(np.float32)
        )

    def mixture(self, codes: np.ndarray, method: str) -> Mixture:
        inverse_scale = None
        if "variance" in self.forests:
            log_variance = self.evaluate("variance", codes, method)
            inverse_scale = np.exp(
                -0.5 * log_variance.clip(-LOG_VARIANCE_REACH, LOG_VARIANCE_REACH)
            )
        return Mixture(self.laws(method), self.evaluate("mean", codes, method), inverse_scale)


def _stack(records: list[list[dict[str, Any]]]) -> dict[str, np.ndarray]:
    names = records[0][0].keys()
    if any(record.keys() != names for chain in records for record in chain):
        raise ValueError("The copula's steps must record the same names at every sweep.")
    stacked = {}
    for name in names:
        try:
            stacked[name] = np.array(
                [[record[name] for record in chain] for chain in records], float
            )
        except (TypeError, ValueError) as error:
            raise ValueError(f"The copula must record {name!r} as numbers of one shape.") from error
    return stacked


def _join(
    n_trees: int, n_columns: int, stretches: list[Stretch], name: str, earlier: ForestDraws | None
) -> ForestDraws:
    parts = [] if earlier is None else [earlier.arrays()]
    for stretch in stretches:
        if (kept := stretch.forests.pop(name)) is not None:
            moves, ends, values = kept
            parts.append(
                (np.frombuffer(moves, MOVE), np.array(ends, np.int64), np.frombuffer(values, "f4"))
            )
    all_moves, all_ends, all_values = zip(*parts, strict=True)
    offsets = np.cumsum([0, *map(len, all_moves)])
    ends = np.concatenate([ends + offset for ends, offset in zip(all_ends, offsets, strict=False)])
    return ForestDraws(
        n_trees, n_columns, np.concatenate(all_moves), ends, np.concatenate(all_values)
    )

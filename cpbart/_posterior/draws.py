"""The kept draws of all the chains: everything that prediction needs of the sampler."""

from dataclasses import dataclass, field
from typing import Self

import numpy as np

from cpbart._forest.priors import MAX_TREES
from cpbart._native.draws import ForestDraws
from cpbart._native.hmc import LOG_SIGNAL_RANGE
from cpbart._noise.grid import LawGrid
from cpbart._noise.link import STANDARD_NORMAL, BrokenLineLink, LinearLink, Link, TabulatedLink
from cpbart._sampler.terms import BoundTerm
from cpbart._utils.types import Floats, Saved

_FOREST_ARRAYS = ("moves", "n_moves", "values")


@dataclass(frozen=True)
class Posterior:
    records: dict[str, np.ndarray]  # each by (chain, draw, ...)
    forests: dict[str, list[ForestDraws]]  # "mean", perhaps "variance"; each by chain
    move_counts: dict[str, np.ndarray]  # by forest: (grow prune change, proposed accepted)
    grids: dict[str, LawGrid]  # "link" and "noise", where the law is not normal
    terms: tuple[BoundTerm, ...]
    learnt_links: list[BrokenLineLink]  # by chain; empty under the copula's own link
    _laws: dict[tuple[str, int], list[tuple[Link, Link]]] = field(default_factory=dict, init=False)

    @property
    def n_trees(self) -> int:
        return self.forests["mean"][0].n_trees

    @property
    def shape(self) -> tuple[int, ...]:
        """(chain, draw)."""
        return self.records["c"].shape

    @property
    def has_linear_link(self) -> bool:
        return not self.learnt_links and "link" not in self.grids

    @property
    def signal_variance(self) -> Floats:
        """S, the prior variance of the location, by (chain, draw)."""
        return self.records.get("_signal", self.n_trees * self.records["c"])

    def grid_points(self, method: str) -> dict[str, Floats]:
        """Where each draw lies in each grid; for the plug-in, where the posterior means do."""
        signal = self.signal_variance.reshape(-1, 1)
        coordinates = self.records.get("_coordinates", np.empty((*self.shape, 0)))
        points = np.c_[signal, coordinates.reshape(len(signal), coordinates.shape[-1])]
        if method == "plugin":
            points = points.mean(axis=0, keepdims=True)
        points = np.c_[np.log(points[:, 0]), points[:, 1:]]
        if not (np.abs(points) <= LOG_SIGNAL_RANGE[1] + 1).all():
            raise ValueError("The draws of c or of the noise's shape are impossible.")
        return {"link": points, "noise": points[:, 1:]}

    def laws(self, method: str, step: int = 1) -> list[tuple[Link, Link]]:
        """The link and the noise law of every `step`-th draw.

        There is one pair for all the chains, or one for each if each has learnt its own link.
        """
        if (method, step) not in self._laws:
            points = self.grid_points(method)
            draws = np.arange(np.prod(self.shape)).reshape(self.shape)[:, ::step]
            sets = draws if self.learnt_links else draws.reshape(1, -1)
            sets = sets if method == "full" else np.zeros((len(sets), 1), int)
            self._laws[method, step] = [
                (
                    self.learnt_links[k] if self.learnt_links else self._law("link", points, own),
                    self._law("noise", points, own),
                )
                for k, own in enumerate(sets)
            ]
        return self._laws[method, step]

    def _law(self, name: str, points: dict[str, Floats], draws: np.ndarray) -> Link:
        own = points[name][draws]
        if name in self.grids:
            distinct, position = np.unique(own, axis=0, return_inverse=True)
            tables = np.array([self.grids[name].at(point) for point in distinct.tolist()])
            if not (np.diff(tables[:, 0]) > 0).all():
                raise ValueError("The copula's tabulated laws do not rise.")
            return TabulatedLink(tables[position.ravel()])
        return LinearLink(np.sqrt(1 + np.exp(own[:, :1]))) if name == "link" else STANDARD_NORMAL

    def to_saved(self) -> Saved:
        forests = {
            name: {
                "n_trees": chains[0].n_trees,
                "chains": [dict(zip(_FOREST_ARRAYS, c.arrays(), strict=True)) for c in chains],
                "move_counts": self.move_counts[name],
            }
            for name, chains in self.forests.items()
        }
        grids = {name: grid.to_saved() for name, grid in self.grids.items()}
        links = [link.corners for link in self.learnt_links]
        return {"records": self.records, "forests": forests, "grids": grids, "learnt_links": links}

    @classmethod
    def from_saved(cls, saved: Saved, n_columns: int, terms: tuple[BoundTerm, ...]) -> Self:
        records = {name: _real(draws) for name, draws in saved["records"].items()}
        forests = {}
        move_counts = {}
        for name, own in saved["forests"].items():
            if not 1 <= own["n_trees"] <= MAX_TREES:
                raise ValueError("its number of trees is impossible")
            forests[name] = [
                ForestDraws(own["n_trees"], n_columns, *(chain[key] for key in _FOREST_ARRAYS))
                for chain in own["chains"]
            ]
            move_counts[name] = np.array(own["move_counts"], np.int64).reshape(3, 2)
        n_chains, n_draws = records["c"].shape
        if not (
            n_draws > 0
            and (records["c"] > 0).all()
            and all(draws.shape[:2] == (n_chains, n_draws) for draws in records.values())
            and all(
                [chain.n_draws for chain in chains] == [n_draws] * n_chains
                for chains in forests.values()
            )
        ):
            raise ValueError("its draws do not match one another")
        grids = {name: LawGrid.from_saved(grid) for name, grid in saved["grids"].items()}
        links = [np.array(corners, float).reshape(2, -1) for corners in saved["learnt_links"]]
        if len(links) not in (0, n_chains) or not all(
            link.size > 2 and np.isfinite(link).all() and (np.diff(link) > 0).all()
            for link in links
        ):
            raise ValueError("its learnt links do not rise")
        return cls(records, forests, move_counts, grids, terms, list(map(BrokenLineLink, links)))


def _real(draws: np.ndarray) -> np.ndarray:
    """A term's coefficients may be many, and stay in single precision."""
    return draws if draws.dtype == np.float32 else np.asarray(draws, float)

"""The kept draws of one model's chains, and the distributions that they give at new rows."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import islice, product
from typing import Self

import numpy as np

from cpbart._data.rows import Rows
from cpbart._forest.priors import (
    MAIN_FORESTS,
    MAX_LOG_VARIANCE,
    MAX_TREES,
    MEAN_FOREST,
    VARIANCE_FOREST,
)
from cpbart._native.draws import ForestDraws
from cpbart._native.hmc import LOG_SIGNAL_RANGE
from cpbart._noise.grid import TableGrid
from cpbart._noise.link import STANDARD_NORMAL, BrokenLineLink, LinearLink, Link, TabulatedLink
from cpbart._predictive.components import Components
from cpbart._sampler.term_trees import Trees
from cpbart._sampler.terms import BoundTerm, Effect
from cpbart._utils.types import Floats, Foreign, Saved

_FOREST_ARRAYS = ("moves", "n_moves", "values")
# Over all the chains, an unknown cell takes this many values in turn.
_N_STAND_INS = 128
_STAND_IN_ROWS = 256  # so many rows take little longer than one


@dataclass(frozen=True)
class Posterior:
    """All that predictions need of one model's chains. It needs no code but a term's."""

    records: dict[str, np.ndarray]  # (chain, draw, ...), by name; a private one starts with "_"
    forests: dict[str, list[ForestDraws]]  # by forest, and then by chain
    move_counts: dict[str, np.ndarray]  # by forest: (grow prune change, proposed accepted)
    grids: dict[str, TableGrid]  # "link" and "noise", where that distribution is not normal
    terms: tuple[BoundTerm, ...]
    fixed_links: list[BrokenLineLink]  # by chain, as in `ChainState`; empty under the copula's link
    _links: dict[tuple, list[tuple[Link, Link]]] = field(default_factory=dict, init=False)

    def __reduce__(self) -> tuple:
        n_columns = self.forests[MEAN_FOREST][0].n_columns
        return Posterior.from_saved, (self.to_saved(), n_columns, self.terms)

    @property
    def has_variance_forest(self) -> bool:
        return VARIANCE_FOREST in self.forests

    @property
    def n_trees(self) -> int:
        return self.forests[MEAN_FOREST][0].n_trees

    @property
    def shape(self) -> tuple[int, ...]:
        """(chain, draw)."""
        return self.records["c"].shape

    @property
    def has_linear_link(self) -> bool:
        return not self.fixed_links and "link" not in self.grids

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

    def links(self, method: str, step: int = 1, first: int = 0) -> list[tuple[Link, Link]]:
        """The link and the noise distribution of every `step`-th draw from the `first`.

        There is one pair for all the chains, or one for each if each has learnt its own link.
        """
        if (method, step, first) not in self._links:
            points = self.grid_points(method)
            draws = np.arange(np.prod(self.shape)).reshape(self.shape)[:, first::step]
            sets = draws if self.fixed_links else draws.reshape(1, -1)
            sets = sets if method == "full" else np.zeros((len(sets), 1), int)
            self._links[method, step, first] = [
                (
                    self.fixed_links[k] if self.fixed_links else self._link("link", points, own),
                    self._link("noise", points, own),
                )
                for k, own in enumerate(sets)
            ]
        return self._links[method, step, first]

    def _link(self, name: str, points: dict[str, Floats], draws: np.ndarray) -> Link:
        own = points[name][draws]
        if name in self.grids:
            distinct, position = np.unique(own, axis=0, return_inverse=True)
            tables = np.array([self.grids[name].at(point) for point in distinct.tolist()])
            if not (np.diff(tables[:, 0]) > 0).all():
                raise ValueError("The copula's tabulated distributions do not rise.")
            return TabulatedLink(tables[position.ravel()])
        return LinearLink(np.sqrt(1 + np.exp(own[:, :1]))) if name == "link" else STANDARD_NORMAL

    def components(
        self, rows: Rows, method: str = "full", step: int = 1, first: int = 0
    ) -> list[Components]:
        """Every `step`-th draw's distribution at these rows; for the plug-in, one at their mean.

        There is one set for each pair of `links`.
        """
        links = self.links(method, step, first)

        def in_sets(by_chain: np.ndarray) -> np.ndarray:
            values = by_chain.reshape(len(links), -1, len(rows))
            if method == "plugin":
                return values.mean(axis=1, keepdims=True, dtype=float).astype(np.float32)
            return values

        location, log_variance = evaluate(self, rows, step, first)
        inverse_scales: Foreign = [None] * len(links)
        if log_variance is not None:
            log_variance = in_sets(log_variance).clip(-MAX_LOG_VARIANCE, MAX_LOG_VARIANCE)
            inverse_scales = np.exp(-0.5 * log_variance)
        sets = zip(links, in_sets(location), inverse_scales, strict=True)
        return [Components(*pair, own, inverse_scale) for pair, own, inverse_scale in sets]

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
        links = [link.corners for link in self.fixed_links]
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
        if any(name not in {*records, *forests} for own in terms for name in own.names.values()):
            raise ValueError("one of its terms has no draws")
        grids = {name: TableGrid.from_saved(grid) for name, grid in saved["grids"].items()}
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


def evaluate(
    posterior: Posterior, rows: Rows, step: int = 1, first: int = 0
) -> tuple[np.ndarray, np.ndarray | None]:
    """The location and any log σ², in float32 by (chain, every `step`-th draw, row)."""
    n_chains, n_draws = posterior.shape
    draws = range(first, n_draws, step)
    shape = (n_chains, len(draws), len(rows))
    values = {
        name: np.empty(shape, np.float32) for name in posterior.forests if name in MAIN_FORESTS
    }
    effects = _effects_at(posterior, rows)
    for chain in range(n_chains):
        outs = {name: out[chain] for name, out in values.items()}
        _fill(posterior, chain, draws, rows, effects, outs)

    # The mixture over the draws then averages over what an unknown cell might be.
    uncertain = np.flatnonzero(rows.has_unknown())
    if uncertain.size:
        own = rows.take(uncertain)
        for chain, ends, stand_ins in _turns(own, n_chains, len(draws)):
            part = slice(ends[0], ends[-1])
            shape_of_part = (len(draws[part]), len(stand_ins))
            outs = {name: np.empty(shape_of_part, np.float32) for name in values}
            _fill(posterior, chain, draws[part], stand_ins, _effects_at(posterior, stand_ins), outs)
            run_of_draw = np.repeat(np.arange(len(ends) - 1), np.diff(ends))
            for name, out in outs.items():
                by_run = out.reshape(len(out), -1, len(own))
                values[name][chain, part][:, uncertain] = by_run[np.arange(len(out)), run_of_draw]
    return values[MEAN_FOREST], values.get(VARIANCE_FOREST)


def _turns(rows: Rows, n_chains: int, n_draws: int) -> Iterator[tuple[int, np.ndarray, Rows]]:
    """Each chain's draws fall in runs, and each run fills in the unknown cells in its own way.

    Few rows take several runs at once. This gives the chain, the ends of those runs, and their
    versions of the rows one after another.
    """
    n_runs = min(-(-_N_STAND_INS // n_chains), n_draws)
    ends = np.arange(n_runs + 1) * n_draws // n_runs
    versions = rows.with_stand_ins(n_chains * n_runs)
    at_once = max(_STAND_IN_ROWS // len(rows), 1)
    for chain, first in product(range(n_chains), range(0, n_runs, at_once)):
        own = ends[first : first + at_once + 1]
        yield chain, own, Rows.joined(list(islice(versions, len(own) - 1)))


def _effects_at(posterior: Posterior, rows: Rows) -> dict[str, Effect | Trees]:
    return {name: effect for term in posterior.terms for name, effect in term.effects(rows).items()}


def _fill(
    posterior: Posterior,
    chain: int,
    draws: range,
    rows: Rows,
    effects: dict[str, Effect | Trees],
    outs: dict[str, np.ndarray],
) -> None:
    for name, out in outs.items():
        posterior.forests[name][chain].evaluate(rows.codes, out, draws.start, draws.step)
    chosen = (chain, slice(draws.start, draws.stop, draws.step))
    for name, effect in effects.items():
        if isinstance(effect, Trees):
            sums = np.empty_like(outs[MEAN_FOREST])
            posterior.forests[name][chain].evaluate(rows.codes, sums, draws.start, draws.step)
            values = sums * effect.times
        else:
            records = posterior.records
            values = effect.values(records[name][chosen], records[f"{name}_scale"][chosen])
        if np.shape(values) != outs[MEAN_FOREST].shape or not np.isfinite(values).all():
            raise ValueError(f"The term {name!r} must give a finite value for each draw and row.")
        outs[MEAN_FOREST] += values

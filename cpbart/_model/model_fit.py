"""One model's fit to one response: its draws, and what is needed to go on with its chains."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from cpbart._data.binner import Binner
from cpbart._native.draws import MOVE, ForestDraws
from cpbart._noise.link import STANDARD_NORMAL
from cpbart._noise.noise import family_of
from cpbart._predictive.mixture import Mixture
from cpbart._predictive.posterior import Posterior
from cpbart._sampler.chain import Copula
from cpbart._sampler.chain_run import KeptDraws
from cpbart._sampler.input import SamplerInput
from cpbart._sampler.spec import ModelSpec
from cpbart._sampler.terms import BoundTerm
from cpbart._utils.arrays import even_levels
from cpbart._utils.types import DrawRecord, Floats, Saved

_N_MONITORED_ROWS = 10
PSEUDO_SCORES = np.linspace(-8, 8, 257)
# Enough for the pseudo-response's cdf to about 0.01. The rows differ far more than the draws do.
_PSEUDO_ROWS, _PSEUDO_DRAWS = 1000, 8


@dataclass(frozen=True)
class ModelFit:
    """What the chains of one model have made of one response."""

    spec: ModelSpec
    posterior: Posterior
    monitored: np.ndarray  # (chain, draw, row): the median normal score of a few training rows
    input: SamplerInput | None  # None in a model that was saved without its training table
    chains: list[Saved]  # where each stopped; empty without `input`
    saved_pseudo_quantiles: Floats | None = None  # `pseudo_quantiles`, in place of `input`

    @cached_property
    def pseudo_quantiles(self) -> Floats | None:
        """Quantiles at `PSEUDO_SCORES` over the training rows and the draws, for `swapping.py`.

        Under a learnt link they are the pseudo-response's, by chain. Under the copula's link they
        are one line, of the score, and only if the response has atoms or censoring.
        """
        if self.input is None:
            return self.saved_pseudo_quantiles
        given = self.input
        is_learnt = self.spec.link == "learnt"
        if not (is_learnt or given.latent_rows.size) or given.offset is not None:
            return None
        # Evenly through the rows in the order of their responses, each as often as its weight asks.
        order = np.argsort(given.scores.typical(), kind="stable")
        running = np.cumsum(given.row_weights[order])
        levels = even_levels(_PSEUDO_ROWS)
        rows = given.rows(order[np.searchsorted(running, running[-1] * levels)])
        n_chains, n_draws = self.posterior.shape
        step = -(-n_draws * (1 if is_learnt else n_chains) // _PSEUDO_DRAWS)
        quantiles = []
        for part in self.posterior.components(rows, step=step):
            draws, positions = np.indices(part.location.shape).reshape(2, -1)
            pooled = part.paired(draws, positions)
            pooled = replace(pooled, link=STANDARD_NORMAL) if is_learnt else pooled
            quantiles.append(Mixture([pooled]).quantile_scores(PSEUDO_SCORES[None])[0])
        return np.maximum.accumulate(quantiles, axis=1)

    @classmethod
    def of(cls, given: SamplerInput, posterior: Posterior, chains: list[Saved]) -> Self:
        rows = np.unique(np.linspace(0, given.bins.n_rows - 1, _N_MONITORED_ROWS).astype(int))
        parts = posterior.components(given.rows(rows))
        medians = np.concatenate([part.draw_scores(0.0) for part in parts])
        monitored = medians.reshape(*posterior.shape, -1).astype(np.float32)
        return cls(given.spec, posterior, monitored, given, chains)

    def with_copula(self, copula: Copula | None) -> Self:
        spec = replace(self.spec, copula=copula)
        return replace(self, spec=spec, input=self.input and replace(self.input, spec=spec))

    def to_saved(self, *, with_training: bool) -> Saved:
        training = None
        if with_training and self.input is not None:
            training = {"problem": self.input.to_saved(), "chains": self.chains}
        return {
            "settings": self.spec.to_saved(),
            "copula": self.spec.copula,
            "posterior": self.posterior.to_saved(),
            "terms": [term.to_saved() for term in self.posterior.terms],
            "monitored": self.monitored,
            "training": training,
            "pseudo_quantiles": None if training else self.pseudo_quantiles,
        }

    @classmethod
    def from_saved(cls, saved: Saved, binner: Binner) -> Self:
        terms = tuple(BoundTerm.from_saved(term) for term in saved["terms"])
        settings = {"rests": False, **saved["settings"]}  # an older chain goes on as it began
        spec = ModelSpec.of(settings, saved["copula"], [bound.term for bound in terms])
        posterior = Posterior.from_saved(saved["posterior"], len(binner.columns), terms)
        n_chains, n_draws = posterior.shape
        if (n_chains, posterior.n_trees) != (spec.n_chains, spec.n_trees):
            raise ValueError("its draws do not match its settings")
        monitored = saved["monitored"]
        if monitored.ndim != 3 or monitored.shape[:2] != posterior.shape:
            raise ValueError("its fitted values do not match its draws")

        given, chains = None, []
        if saved["training"] is not None:
            chains = saved["training"]["chains"]
            if [chain["n_sweeps"] for chain in chains] != [spec.n_sweeps(n_draws)] * n_chains:
                raise ValueError("its chains do not end at its last draw")
            given = SamplerInput.from_saved(saved["training"]["problem"], binner, spec, terms)
        quantiles = saved.get("pseudo_quantiles")
        if quantiles is not None:
            quantiles = np.array(quantiles, float).reshape(
                len(posterior.fixed_links) or 1, len(PSEUDO_SCORES)
            )
            if not (np.diff(quantiles) >= 0).all():
                raise ValueError("the quantiles of its pseudo-response do not rise")
        return cls(spec, posterior, monitored, given, chains, quantiles)


def collect(
    given: SamplerInput, chains: list[list[KeptDraws]], earlier: Posterior | None
) -> Posterior:
    """From what was kept, by (chain, segment). The new draws follow any `earlier` ones."""
    records = _stack(
        [[r for segment in chain for r in segment.records] for chain in chains], given.effects
    )
    forests: dict[str, list[ForestDraws]] = {}
    move_counts = {}
    for name, n_trees in chains[0][0].n_trees.items():
        forests[name] = []
        for k, chain in enumerate(chains):
            before = earlier.forests[name][k] if earlier else None
            forests[name].append(_join(n_trees, given.bins.n_columns, chain, name, before))
        move_counts[name] = np.sum([s.move_counts[name] for chain in chains for s in chain], axis=0)

    if earlier is not None:
        if records.keys() != earlier.records.keys():
            raise ValueError("The copula's steps record other names than they did in fit.")
        for name, draws in earlier.records.items():
            records[name] = np.concatenate([draws, records[name]], axis=1)
        for name, counts in earlier.move_counts.items():
            move_counts[name] += counts

    # The tables around the draws go with them, so that predicting needs none of the copula's code.
    links = [link for chain in chains if (link := chain[-1].fixed_link) is not None]
    if earlier is not None:
        links = earlier.fixed_links  # they are fixed, but `with_marginal` may have added to them
    elif given.ramps is not None:
        links = list(map(given.ramps.with_assumed_tails, links))
    posterior = Posterior(records, forests, move_counts, {}, given.terms, links)
    full = posterior.grid_points("full")
    plugin = posterior.grid_points("plugin")
    grids = {
        name: grid.around(np.r_[full[name], plugin[name]].tolist())
        for name, grid in family_of(given.spec.noise).grids.items()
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
    n_trees: int, n_columns: int, segments: list[KeptDraws], name: str, earlier: ForestDraws | None
) -> ForestDraws:
    """One chain's forests. The segments give up their bytes, so that memory holds one copy."""
    parts = [] if earlier is None else [earlier.arrays()]
    for segment in segments:
        if (kept := segment.forests.pop(name)) is not None:
            moves, ends, values = kept
            parts.append(
                (np.frombuffer(moves, MOVE), np.array(ends, np.int64), np.frombuffer(values, "f4"))
            )
    if len(parts) == 1:
        return ForestDraws(n_trees, n_columns, *parts[0])
    all_moves, all_ends, all_values = zip(*parts, strict=True)
    offsets = np.cumsum([0, *map(len, all_moves[:-1])])
    n_moves = np.concatenate([own + offset for own, offset in zip(all_ends, offsets, strict=True)])
    # As bytes, since NumPy copies records one field at a time.
    joined = np.concatenate([own.view(np.uint8) for own in all_moves]).view(MOVE)
    return ForestDraws(n_trees, n_columns, joined, n_moves, np.concatenate(all_values))

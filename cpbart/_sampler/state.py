"""The state of one Markov chain."""

from collections.abc import Mapping
from math import exp, log, log1p, sqrt
from typing import Self

import numpy as np

from cpbart._forest.compiled import (
    forest_to_saved,
    new_mean_forest,
    new_variance_forest,
    restore_forest,
)
from cpbart._forest.location import Location
from cpbart._forest.priors import MAX_LOG_VARIANCE, MEAN_FOREST, VARIANCE_FOREST
from cpbart._native import loops
from cpbart._native.hmc import LOG_SIGNAL_RANGE
from cpbart._native.leaves import FittedForest, GammaForest
from cpbart._noise.link import BrokenLineLink, LinearLink, Link
from cpbart._noise.noise import NoiseFamily, family_of
from cpbart._sampler.effects import EffectState
from cpbart._sampler.input import SamplerInput
from cpbart._sampler.term_trees import Trees
from cpbart._sampler.trees_state import TreesState, find_common_slopes, rota
from cpbart._utils.checks import is_numeric
from cpbart._utils.types import Floats, Memory, Saved

MIN_SIGNAL, MAX_SIGNAL = (exp(end) for end in LOG_SIGNAL_RANGE)
_STARTING_SIGNAL = 9 / 7  # m c at the mode of the paper's prior


class CannotKeepError(TypeError, ValueError):
    """A step has recorded something, or put it in the chain's memory, that no file can hold."""


def new_generator(seed: np.random.SeedSequence | int) -> np.random.Generator:
    return np.random.Generator(np.random.SFC64(seed))


class LinkedScores:
    """The pseudo-response at one link, which a chain keeps for as long as the link stands."""

    def __init__(self, link: Link, scores: Floats, weights: Floats | None) -> None:
        self.values, self._slopes = link.forward(scores)
        self.values.flags.writeable = False
        self._scores = scores
        self._weights = weights
        self._log_jacobian: float | None = None

    @property
    def log_jacobian(self) -> float:
        """Σ log(dv/dz) − log φ(z), which takes a density of v to a copula density."""
        if self._log_jacobian is None:
            slopes = np.asarray(self._slopes)
            self._log_jacobian = loops.log_jacobian(slopes, self._scores, self._weights)
        return self._log_jacobian


class ChainState:
    """One response's parameters within one chain. A copula's steps see them through a `Chain`."""

    input: SamplerInput
    family: NoiseFamily  # the tables of the copula's noise
    rng: np.random.Generator
    n_sweeps: int  # that are finished
    c: float  # the prior variance of a leaf of the mean forest
    coordinates: dict[str, float]  # of the noise's shape parameters
    scores: Floats  # (row,): z, and for a latent row its current draw; read-only
    latent_ends: Floats  # (2, latent row): where z may lie, which competing classes narrow
    forests: dict[str, FittedForest]  # every forest, by name
    variance_forest: GammaForest | None  # log σ²(x), which is one of them
    effects: list[EffectState | TreesState]  # of the terms
    rota: list[list[EffectState | TreesState]]  # those that are drawn, by sweep of a cycle
    location: Location  # the mean forest plus the effects
    link_heights: Floats | None  # (1 + ramp,): of a learnt link, the intercept and each ramp's rise
    # The link that they make, or an offset's. It does not move with c or the terms.
    fixed_link: BrokenLineLink | None
    memory: Memory  # the steps' own, such as their tuning

    def __init__(self, given: SamplerInput, rng: np.random.Generator) -> None:
        spec = given.spec
        self.input = given
        self.family = family_of(spec.noise)
        self.rng = rng
        self.n_sweeps = 0
        self.memory = {}

        self.c = spec.c or _starting_c(given)
        self.coordinates = dict.fromkeys(self.family.shape, 0.0)
        usable = given.splittable[MEAN_FOREST]
        mean_forest = new_mean_forest(given.bins, spec.n_trees, rng, spec.trees, usable)
        self.forests = {MEAN_FOREST: mean_forest}
        self.variance_forest = None
        if (prior := self.family.variance_prior) is not None:
            self.variance_forest = new_variance_forest(given.bins, prior, rng, spec.trees, usable)
            self.forests[VARIANCE_FOREST] = self.variance_forest
        self.effects = []
        for name, (effect, variance) in given.effects.items():
            if isinstance(effect, Trees):
                usable = given.splittable[name]
                forest = new_mean_forest(given.bins, effect.n_trees, rng, spec.trees, usable)
                self.forests[name] = forest
                self.effects.append(TreesState(name, effect, variance, spec.term_prior[0], forest))
            else:
                self.effects.append(EffectState(name, effect, variance, spec.term_prior[0], rng))
        find_common_slopes(self.effects)
        self.rota = rota(self.effects, rests=given.spec.rests)
        self.location = Location(mean_forest, self.effects)

        # These only spare work that has been done, and never change a result.
        self._scale: tuple[int, Floats] | None = None  # with the variance forest's version
        self._linked: dict[tuple, LinkedScores] = {}  # by the link's parameters
        self._likelihoods: dict[tuple, float] = {}  # likewise
        self._likelihoods_are_of: tuple = (None, None)  # this location and this scale

        self.link_heights = None
        self.fixed_link = given.offset_link
        self.latent_ends = given.latent_ends
        self.set_scores(given.scores.typical())
        if given.ramps is not None:
            self.set_link_heights(given.ramps.start(sqrt(1 + self.signal_variance(self.c))))

    def set_scores(self, scores: Floats) -> None:
        scores.flags.writeable = False
        self.scores = scores
        self._likelihoods = {}
        self._linked = {}

    def set_link_heights(self, heights: Floats) -> None:
        assert self.input.ramps is not None
        self.link_heights = heights
        self.fixed_link = self.input.ramps.link(heights)
        self.set_scores(self.scores)

    def condition_on(self, noise_mean: Floats, noise_precision: float) -> None:
        """What the other responses imply for this one's noise, which must be normal."""
        self.location.noise_mean = noise_mean
        self.location.noise_precision = noise_precision
        self._likelihoods = {}

    def signal_variance(self, c: float) -> float:
        """S, the prior variance of the location."""
        if not MIN_SIGNAL <= self.location.n_trees * c <= MAX_SIGNAL:
            raise ValueError(f"c times the number of trees must lie within e^±16; got c={c}.")
        return self.location.prior_variance(c)

    def link(self) -> Link:
        """From a normal score to the pseudo-response, at the current parameters."""
        return self.fixed_link or self.family.link(self.signal_variance(self.c), self.coordinates)

    def pseudo_response(self) -> Floats:
        """Read-only, if it is kept for the next call."""
        signal = self.signal_variance(self.c)
        if self.fixed_link is None and self.family.is_normal:
            return loops.scaled(self.scores, sqrt(1 + signal))
        return self._linked_scores(signal, self.coordinates).values

    def _linked_scores(self, signal: float, coordinates: Mapping[str, float]) -> LinkedScores:
        """The last two are kept: those at the current parameters, and at a proposal."""
        key = () if self.fixed_link else (signal, *coordinates.items())
        linked = self._linked.pop(key, None)
        if linked is None:
            link = self.fixed_link or self.family.link(signal, coordinates)
            linked = LinkedScores(link, self.scores, self.input.weights)
            self._linked = dict([*self._linked.items()][-1:])
        self._linked[key] = linked
        return linked

    def noise_link(self) -> Link:
        if self.location.noise_mean is not None:
            return LinearLink(self.location.noise_precision**-0.5)
        return self.family.noise_link(self.coordinates)

    def scale(self) -> Floats | None:
        """σ(x) at each row, if there is a variance forest."""
        forest = self.variance_forest
        if forest is None:
            return None
        if self._scale is None or self._scale[0] != forest.version:
            scale = loops.exponentials(forest.fitted, 0.5, MAX_LOG_VARIANCE / 2)
            scale.flags.writeable = False
            self._scale = (forest.version, scale)
        return self._scale[1]

    def log_likelihood(
        self, c: float, coordinates: Mapping[str, float], leaf_factor: float = 1.0
    ) -> float:
        """Σ log h(v − f) − log g(v), with the leaves of f multiplied by `leaf_factor`."""
        signal = self.signal_variance(c)
        return self.log_likelihood_at(signal, coordinates, self.location.scaled(leaf_factor))

    def log_likelihood_at(
        self, signal: float, coordinates: Mapping[str, float], location: Floats
    ) -> float:
        """The same for any location, whose prior variance is `signal`."""
        # A Metropolis step asks again for the value that the step before it ended on.
        scale = self.scale()
        last_location, last_scale = self._likelihoods_are_of
        if location is not self.location.fitted:
            return self._evaluate(signal, coordinates, location, scale)
        if location is not last_location or scale is not last_scale:
            self._likelihoods_are_of = (location, scale)
            self._likelihoods = {}
        key = (signal, *coordinates.items())
        if key not in self._likelihoods:
            self._likelihoods[key] = self._evaluate(signal, coordinates, location, scale)
        return self._likelihoods[key]

    def _evaluate(
        self,
        signal: float,
        coordinates: Mapping[str, float],
        location: Floats,
        scale: Floats | None,
    ) -> float:
        weights = self.input.weights
        if self.location.noise_mean is not None:
            # (n/2) log((1 + S) q) + Σz²/2 − q Σ(√(1 + S) z − f)² / 2,  at the precision q
            n, zz, zf, ff = loops.score_sums(
                self.scores, location + self.location.noise_mean, weights
            )
            q = self.location.noise_precision
            squares = (1 + signal) * zz - 2 * sqrt(1 + signal) * zf + ff
            return 0.5 * (n * log((1 + signal) * q) + zz - q * squares)
        if self.family.is_normal and self.fixed_link is None:
            # (n/2) log(1 + S) − S Σz²/2 − Σf²/2 + √(1 + S) Σzf
            n, zz, zf, ff = loops.score_sums(self.scores, location, weights)
            return 0.5 * (n * log1p(signal) - signal * zz - ff) + sqrt(1 + signal) * zf
        linked = self._linked_scores(signal, coordinates)
        table = self.family.noise_link(coordinates).table
        return linked.log_jacobian + loops.log_likelihood(
            table, linked.values, location, scale, weights
        )

    def plain_memory(self) -> dict[str, np.ndarray]:
        """A copy of `memory` as arrays, or an error for what cannot be saved."""
        for name, value in self.memory.items():
            if not (isinstance(name, str) and is_numeric(value)):
                raise CannotKeepError(
                    f"chain.memory may hold numbers and arrays, by name; see {name!r}."
                )
        return {name: np.array(value) for name, value in self.memory.items()}

    def to_saved(self) -> Saved:
        """Plain arrays, from which the chain goes on exactly as it would have."""
        rng = self.rng.bit_generator.state
        spare = np.array([rng["has_uint32"], rng["uinteger"]], np.uint64)
        return {
            "n_sweeps": self.n_sweeps,
            "generator": np.concatenate([rng["state"]["state"], spare]),
            "c": float(self.c),
            "coordinates": np.array(self.family.ordered(self.coordinates), float),
            "latent_scores": self.scores[self.input.latent_rows],
            "forests": {name: forest_to_saved(forest) for name, forest in self.forests.items()},
            "effects": [effect.to_saved() for effect in self.effects],
            "link_weights": self.link_heights,
            "link": None if self.fixed_link is None else self.fixed_link.corners,
            "memory": self.plain_memory(),
        }

    @classmethod
    def from_saved(cls, saved: Saved, given: SamplerInput) -> Self:
        rng = new_generator(0)
        chain = cls(given, rng)
        *words, has_spare, spare = saved["generator"].tolist()
        rng.bit_generator.state = {
            "bit_generator": "SFC64",
            "state": {"state": np.array(words, np.uint64)},
            "has_uint32": has_spare,
            "uinteger": spare,
        }
        chain.n_sweeps = int(saved["n_sweeps"])
        chain.c = float(saved["c"])
        chain.coordinates = dict(zip(chain.coordinates, saved["coordinates"].tolist(), strict=True))
        scores = chain.scores.copy()
        scores[given.latent_rows] = saved["latent_scores"]
        chain.set_scores(scores)
        for name, array in saved["memory"].items():
            chain.memory[name] = np.array(array) if array.ndim else array.item()
        for name, forest in chain.forests.items():
            restore_forest(forest, saved["forests"][name])
            if (odds := chain.memory.get(f"_{name}_odds")) is not None:
                forest.splitter.set_odds(odds)
            if given.spec.n_kept(chain.n_sweeps):
                forest.resume_keeping()
        for effect, own in zip(chain.effects, saved["effects"], strict=True):
            effect.restore(own)
        chain.location.refresh()
        if given.ramps is not None:
            # The link as it was saved, so that it does not depend on the ramps' shape.
            chain.link_heights = np.array(saved["link_weights"], float)
            chain.fixed_link = BrokenLineLink(np.array(saved["link"], float).reshape(2, -1))
            chain.set_scores(chain.scores)
        return chain


def _starting_c(given: SamplerInput) -> float:
    """The mode of the prior, kept well inside the range that c may take.

    Trees on their own start with as much signal as noise, or more. From there c falls quickly if
    the columns say nothing, while from near 0 it would climb slowly if they say much.
    """
    spec = given.spec
    least, most = (exp(0.9 * end) / spec.n_trees for end in LOG_SIGNAL_RANGE)
    if not given.terms:
        least = _STARTING_SIGNAL / spec.n_trees
    return min(max(spec.b / (spec.a + 1), least), most)

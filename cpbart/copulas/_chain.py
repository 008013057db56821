"""The state of one Markov chain."""

from collections.abc import Mapping
from math import exp, log, log1p, sqrt
from typing import Any

import numpy as np

from cpbart import _rows
from cpbart._checks import Floats
from cpbart._hmc import LOG_SIGNAL_RANGE
from cpbart._problem import Problem
from cpbart.copulas._forests import MeanForest, VarianceForest
from cpbart.copulas._noise import Noise

# Far outside any prior, and still safe in the forests' float32.
LOG_VARIANCE_REACH = 25.0


class Chain:
    """What a copula's steps read and change. The orchestrator makes it.

    Attributes
    ----------
    rng : numpy.random.Generator
        The only source of randomness that a step may use.
    mean_forest : MeanForest
    variance_forest : VarianceForest or None
        There is one if the copula's `Noise` asks for it.
    c : float
        The prior variance of a leaf of the mean forest.
    coordinates : dict
        The coordinate of each of the noise's shape parameters.
    weights : ndarray or None
        How many times each row counts.
    adapting : bool
        True during burn-in, when a step may tune itself.
    memory : dict
        Numbers and arrays that a step wants at the next sweep, by name. They are saved and
        resumed with the chain.
    """

    def __init__(self, problem: Problem, noise: Noise, rng: np.random.Generator) -> None:
        settings = problem.settings
        self._problem, self._noise, self._n_sweeps = problem, noise, 0
        self.rng, self.weights, self.adapting = rng, problem.weights, True
        self.memory: dict[str, Any] = {}
        self.coordinates = dict.fromkeys(noise._shape, 0.0)
        self.mean_forest = MeanForest._around(
            MeanForest._plant(problem.bins, settings.n_trees, rng, settings.trees)
        )
        self.variance_forest = None
        if noise._variance_prior is not None:
            self.variance_forest = VarianceForest._around(
                VarianceForest._plant(problem.bins, noise._variance_prior, rng, settings.trees)
            )
        least, most = (exp(0.9 * end) / settings.n_trees for end in LOG_SIGNAL_RANGE)
        self.c = settings.c or min(max(settings.b / (settings.a + 1), least), most)
        self._remembered: dict[str, tuple[Any, Any]] = {}
        self._set_scores(problem.scores.typical())

    @property
    def scores(self) -> Floats:
        """Each row's normal score ``z = Φ⁻¹(F(y))``; at an atom, its current draw. Read-only."""
        return self._scores

    @property
    def shape(self) -> dict[str, float]:
        """The values of the noise's shape parameters, at the current `coordinates`."""
        return self._noise._values(self._noise._ordered(self.coordinates))

    def pseudo_response(self) -> Floats:
        """``v = G⁻¹(F(y))`` for each row, at the current ``c`` and shape."""
        if self._noise._links is None:
            return self._scores * sqrt(1 + self._signal(self.c))
        return _rows.law_quantile(self._tables(self.c, self.coordinates)[0], self._scores)[0]

    def scale(self) -> Floats | None:
        """``σ(x)`` for each row, read-only; None without a variance forest."""
        if self.variance_forest is None:
            return None
        version = self.variance_forest._compiled.version
        if self._remembered.get("scale", (None,))[0] != version:
            scale = np.exp(
                0.5 * self.variance_forest.fitted.clip(-LOG_VARIANCE_REACH, LOG_VARIANCE_REACH)
            )
            scale.flags.writeable = False
            self._remembered["scale"] = version, scale
        return self._remembered["scale"][1]

    def log_likelihood(
        self, *, c: float | None = None, coordinates: Mapping[str, float] | None = None
    ) -> float:
        """The sum over rows of ``log h(v - f) - log g(v)``, with the forests as they are.

        Parameters
        ----------
        c : float, optional
        coordinates : mapping, optional
            Values to try in place of the current ones.
        """
        tried = {**self.coordinates, **coordinates} if coordinates else self.coordinates
        return self._log_likelihood(self.c if c is None else c, tried, 1.0)

    def _log_likelihood(self, c: float, coordinates: Mapping[str, float], stretch: float) -> float:
        """`stretch` multiplies the mean forest."""
        fitted = self.mean_forest.fitted
        if self._noise._links is None:
            count, zz, zf, ff = _rows.score_sums(self._scores, fitted, self.weights)
            signal, zf, ff = self._signal(c), stretch * zf, stretch**2 * ff
            return 0.5 * (count * log1p(signal) - signal * zz - ff) + sqrt(1 + signal) * zf
        known, key = self._known_likelihoods(), (c, *coordinates.items())
        if (stretch, key) not in known:
            fitted = fitted if stretch == 1 else fitted * stretch
            known[stretch, key] = _rows.log_likelihood(
                *self._tables(c, coordinates), self._scores, fitted, self.scale(), self.weights
            )
        return known[stretch, key]

    def _known_likelihoods(self) -> dict[Any, float]:
        """A Metropolis step asks again for the value that the step before it ended on."""
        versions = [forest.version for forest in self._forests().values()]
        if self._remembered.get("likelihoods", (None,))[0] != versions:
            self._remembered["likelihoods"] = versions, {}
        return self._remembered["likelihoods"][1]

    def _stretch_mean_forest(self, stretch: float) -> None:
        known = self._known_likelihoods()
        self.mean_forest._compiled.rescale(stretch)
        kept = {(1.0, key): value for (tried, key), value in known.items() if tried == stretch}
        self._known_likelihoods().update(kept)

    def _signal(self, c: float) -> float:
        signal = self._problem.settings.n_trees * c
        if not (signal > 0 and LOG_SIGNAL_RANGE[0] <= log(signal) <= LOG_SIGNAL_RANGE[1]):
            raise ValueError(f"c times the number of trees must lie within e^±16; got c={c}.")
        return signal

    def _tables(self, c: float, coordinates: Mapping[str, float]) -> tuple[Any, Any]:
        """The laws of the pseudo-response and of the noise; None for a normal one."""
        point = (log(self._signal(c)), *self._noise._ordered(coordinates))
        links, noises = self._noise._links, self._noise._noises
        return links and links.recent(point), noises and noises.recent(point[1:])

    def _set_scores(self, scores: Floats) -> None:
        scores.flags.writeable = False
        self._scores = scores
        self._remembered.pop("likelihoods", None)

    def _forests(self) -> dict[str, Any]:
        forests = {"mean": self.mean_forest._compiled}
        if self.variance_forest is not None:
            forests["variance"] = self.variance_forest._compiled
        return forests

"""A copula's noise laws and links, at any value of its parameters."""

from collections.abc import Callable, Mapping, Sequence
from math import log, sqrt

import numpy as np
from numpy.typing import ArrayLike

from cpbart._forest.variance_prior import VariancePrior
from cpbart._noise.grid import LawGrid
from cpbart._noise.link import STANDARD_NORMAL, LinearLink, Link, TabulatedLink
from cpbart._noise.tabulate import LogDensity, convolved, interpolated, normal_logpdf, tabulate
from cpbart._utils.types import Floats

MAX_COORDINATE = 4.0
_MAX_KEPT_DENSITIES = 64  # of a megabyte each


class NoiseFamily:
    """The inside of a `Noise`. A law that is not normal is tabulated on a grid of parameters.

    `grids` may hold "noise", over the shape coordinates, and "link", over log S and the same
    coordinates. S is the prior variance of the location, which is m c for a forest alone.
    """

    def __init__(
        self,
        logpdf: Callable[..., ArrayLike] | None,
        shape: Mapping[str, Callable[[float], float]],
        variance_prior: VariancePrior | None,
    ) -> None:
        self.logpdf = logpdf
        self.shape = shape
        self.variance_prior = variance_prior
        self.is_normal = logpdf is None and variance_prior is None
        self._scaled: dict[tuple[float, ...], LogDensity] = {}
        self.grids: dict[str, LawGrid] = {}
        if not self.is_normal:
            self.grids["link"] = LawGrid(self._tabulate_link)
        if logpdf is not None:
            self.grids["noise"] = LawGrid(self._tabulate_noise)

    def link(self, signal_variance: float, coordinates: Mapping[str, float]) -> Link:
        """v = G⁻¹(Φ(z)), where G is the law of N(0, S) plus the noise."""
        if self.is_normal:
            return LinearLink(sqrt(1 + signal_variance))
        point = (log(signal_variance), *self.ordered(coordinates))
        return TabulatedLink(self.grids["link"].recent(point))

    def law(self, coordinates: Mapping[str, float]) -> Link:
        """ε = H⁻¹(Φ(e)), where H is the law of the noise before any scale σ(x)."""
        if self.logpdf is None:
            return STANDARD_NORMAL
        return TabulatedLink(self.grids["noise"].recent(self.ordered(coordinates)))

    def ordered(self, coordinates: Mapping[str, float]) -> tuple[float, ...]:
        """The coordinates in the order of `shape`, checked."""
        if coordinates.keys() != self.shape.keys():
            raise ValueError(
                f"The coordinates must be {list(self.shape)}; got {list(coordinates)}."
            )
        ordered = tuple([float(coordinates[name]) for name in self.shape])
        if not all(abs(t) <= MAX_COORDINATE for t in ordered):
            raise ValueError(f"A coordinate must lie between -4 and 4; got {dict(coordinates)}.")
        return ordered

    def shape_values(self, coordinates: Sequence[float]) -> dict[str, float]:
        pairs = zip(self.shape.items(), coordinates, strict=True)
        return {name: float(function(t)) for (name, function), t in pairs}

    def _log_density(self, coordinates: Sequence[float]) -> LogDensity:
        logpdf = self.logpdf or normal_logpdf
        values = self.shape_values(coordinates)

        def checked(noise: Floats) -> Floats:
            result = np.asarray(logpdf(noise.flatten(), **values), float)
            if result.size != noise.size or not (result < np.inf).all():
                raise ValueError(
                    f"The noise's logpdf must give a number for each point, at {values}."
                )
            return result.reshape(noise.shape)

        return checked

    @np.errstate(all="ignore")
    def _tabulate_noise(self, coordinates: tuple[float, ...]) -> Floats:
        return tabulate(self._log_density(coordinates), 1.0, 0.025)

    @np.errstate(all="ignore")
    def _tabulate_link(self, point: tuple[float, ...]) -> Floats:
        logpdf = self._scaled_log_density(point[1:])
        signal = np.exp(point[0])
        return tabulate(convolved(logpdf, np.sqrt(signal)), np.sqrt(0.25 + signal), 0.05)

    def _scaled_log_density(self, coordinates: tuple[float, ...]) -> LogDensity:
        """Of σ ε. The links at every S share it, so the user's function is called just once."""
        logpdf = self._scaled.get(coordinates)
        if logpdf is None:
            logpdf = interpolated(self._log_density(coordinates))
            if self.variance_prior is not None:
                logpdf = interpolated(_scale_mixture(logpdf, self.variance_prior))
            if len(self._scaled) >= _MAX_KEPT_DENSITIES:
                self._scaled = {}
            self._scaled[coordinates] = logpdf
        return logpdf


def _scale_mixture(logpdf: LogDensity, prior: VariancePrior) -> LogDensity:
    """The log density of σ ε over the prior of σ:  log Σ p(σ) h(e / σ) / σ."""
    log_variances, chances = prior.quadrature
    inverse_scales = np.exp(-0.5 * log_variances)
    peak = logpdf(np.zeros(1))[0]

    def mixed(noise: Floats) -> Floats:
        densities = np.exp(logpdf(noise[..., None] * inverse_scales) - peak)
        return np.log((densities * (chances * inverse_scales)).sum(axis=-1))

    return mixed

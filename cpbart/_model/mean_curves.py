"""Each draw's mean response as a function of the location, to carry effects to the response."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import ndtri

from cpbart._predictive.components import Components
from cpbart._predictive.draw_means import draw_means
from cpbart._predictive.mixture import Mixture
from cpbart._response.row_transport import RowTransport
from cpbart._response.transport import Transport
from cpbart._utils.arrays import shuffled_levels
from cpbart._utils.types import Floats

_N_POINTS = 129  # a step is then about a tenth of a normal score
_STRETCHES = np.geomspace(1 / 16, 4, 25)
# Of the log of the stretch. A smooth marginal alone leaves the scores' variance off by less.
_IGNORED_STRETCH = 0.2


@dataclass(frozen=True)
class MeanCurves:
    """M(v) for each draw: straight between even points of the location v, and past the last."""

    start: Floats | float  # the first point, by (draw, 1)
    step: float
    heights: Floats  # (draw, point)

    def __call__(self, locations: Floats) -> Floats:
        """By (draw, row)."""
        places = (locations - self.start) / self.step
        left = places.clip(0, self.heights.shape[1] - 2).astype(np.intp)
        low, high = (np.take_along_axis(self.heights, left + k, axis=1) for k in (0, 1))
        return low + (places - left) * (high - low)

    @classmethod
    def in_noise_units(cls, parts: list[Components]) -> Self:
        """The location itself, over the typical scale of the noise."""
        return cls(0.0, 1.0, np.concatenate([_typical_inverse_scale(p) for p in parts]) * [0, 1])

    @classmethod
    def in_response_units(cls, parts: list[Components], transport: Transport, limit: float) -> Self:
        """The mean of min(y, limit); or the median, if `lacks_a_mean`. `parts` are of made-up rows.

        Independent columns spread the location too little or too much, if the real ones are
        correlated. So it is stretched by the k that makes the scores standard normal again, and the
        curve is  M(k v) / k,  whose slope is that of M where real rows lie.
        """
        stretch = _stretch(parts)
        offsets = np.concatenate([p.location - _centres(p) for p in parts])
        reach = 1.5 * np.abs(offsets).max() + 1 / stretch
        points = np.linspace(-reach, reach, _N_POINTS)
        if isinstance(transport, RowTransport):  # of its one typical row
            transport = transport.take(np.zeros(_N_POINTS, int))
        heights = []
        for part in parts:
            location = (_centres(part) + stretch * points).astype(np.float32)
            scales = np.repeat(_typical_inverse_scale(part), _N_POINTS, axis=1).astype(np.float32)
            mixture = Mixture([replace(part, location=location, inverse_scale=scales)])
            if lacks_a_mean(transport, limit):
                heights.append(transport.response(mixture.draw_scores(0.0)))
            else:
                limits = None if limit == np.inf else np.full(_N_POINTS, limit)
                heights.append(draw_means(mixture, transport, limits))
        start = np.concatenate([_centres(part) for part in parts]) - reach
        return cls(start, points[1] - points[0], np.concatenate(heights) / stretch)


def lacks_a_mean(transport: Transport, limit: float) -> bool:
    """Or has one that hangs on the far tail."""
    lower, upper = transport.tail_indices
    return lower < 1.5 or (upper < 1.5 and limit == np.inf)


def _centres(part: Components) -> Floats:
    return part.location.mean(axis=1, keepdims=True, dtype=float)


def _typical_inverse_scale(part: Components) -> Floats:
    if part.inverse_scale is None:
        return np.ones((part.n_draws, 1))
    return np.exp(np.log(part.inverse_scale).mean(axis=1, keepdims=True, dtype=float))


def _stretch(parts: list[Components]) -> float:
    variances = np.zeros(len(_STRETCHES))
    for part in parts:
        few = part.of_draws(slice(None, None, -(-part.n_draws // 8)))
        deviates = ndtri(shuffled_levels(few.location.shape[1], 2**32))
        for at, k in enumerate(_STRETCHES):
            location = _centres(few) + k * (few.location - _centres(few))
            scores = replace(few, location=location).draw_scores(deviates)
            variances[at] += scores.clip(-4, 4).var() / len(parts)
    log = np.interp(1, np.maximum.accumulate(variances), np.log(_STRETCHES))
    return float(np.exp(np.sign(log) * max(abs(log) - _IGNORED_STRETCH, 0)))

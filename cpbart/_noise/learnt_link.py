"""A link that is learnt from the data, so that the noise may be additive in z, in y, or between.

    T(z) = intercept + Σ height_j × ramp_j(z),     every height positive

Each ramp rises over its own stretch of the training responses: some in the score z, and as many
in the response y. The empty stretch before a small, far mode has its own ramp, called a jump.
The density of a draw is  h(T(z) − f) T′(z) p(y) / φ(z),  which is proper for any T.
During burn-in the heights climb its log; then they are held fixed.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy.special import ndtr, ndtri

from cpbart._native import loops
from cpbart._noise.link import BrokenLineLink
from cpbart._utils.types import Floats, Saved

# Each height has the log prior  _BARRIER × log(height),  which keeps it off 0.
_BARRIER = 0.25
# The same for the one ramp in y of a stiff link. A smoothed marginal gives z a few parameters that
# were fitted to these rows, so z would otherwise win even where the noise is additive in y.
_BARRIER_OF_Y = 8.0
_START_IN_Z = 0.1  # the share of z in the start of a stiff link; arbitrary, but above 0
_PRIOR_DEGREES = 2  # with which the default prior of c resists a rise in the scale
_NEWTON_STEPS = 2
_FLOOR_SLOPE = 1e-4
_ASSUMED_REACH = 3.0  # the score at which 1,000 uncensored rows would end
_LEAST_STRETCH = 1e-6  # of scores; the corners are rounded to this
_JUMP_STEP = 0.5  # in standard deviations of the noise; the location must keep up
_MAX_MISPLACED = 0.02  # of the rows on a jump's smaller side
_KEYS = ("scores", "responses", "cuts", "jumps")


@dataclass(frozen=True)
class Ramps:
    """The ramps as broken lines with common corners."""

    scores: Floats  # the corners, rising
    responses: Floats  # y at them
    cuts: Floats  # the scores that part the ramps' stretches, and both ends of the data
    jumps: Floats  # by jump: the scores at its two ends, and its width in standard deviations
    is_stiff: bool = False  # with one stretch; only burn-in asks, so no file holds it
    seen: tuple[float, float] = (-np.inf, np.inf)  # where censoring ends the scores; likewise

    @cached_property
    def _ends(self) -> np.ndarray:
        return np.searchsorted(self.scores, self.cuts[[0, -1]])

    @cached_property
    def _basis(self) -> tuple[Floats, Floats]:
        """The ramps by (corner, ramp), and the heights that add them up to z."""
        first, last = self._ends
        # A ramp's steepness is a hat over its stretch and half of each neighbour's. The hats add
        # up to 1, and overlap so that T′, and with it the density, has no jumps.
        centres = (self.cuts[:-1] + self.cuts[1:]) / 2
        middles = (self.scores[:-1] + self.scores[1:]) / 2
        hats = np.transpose([np.interp(middles, centres, peak) for peak in np.eye(len(centres))])

        in_jump = (self.jumps[:, 0] < middles[:, None]) & (middles[:, None] < self.jumps[:, 1])

        def ramps_along(values: Floats, steepness: np.ndarray) -> Floats:
            rises = steepness * np.diff(values)[:, None]
            below = -np.cumsum(rises[:first][::-1], axis=0)[::-1]
            return np.vstack([below, np.zeros(rises.shape[1]), np.cumsum(rises[first:], axis=0)])

        in_z = ramps_along(self.scores, hats)
        # Past the data, `link` decides the tails.
        inner = self.responses[max(first - 1, 0) : last + 2]
        responses = self.responses.clip(inner[0], inner[-1])
        in_y = ramps_along(responses, hats * ~in_jump.any(axis=1, keepdims=True))
        jumps = ramps_along(responses, in_jump)
        spans = in_z[last]
        is_rising = in_y[last] > 0
        in_y = (in_y[:, is_rising] / in_y[last, is_rising]).clip(-1, 2)
        heights = np.r_[spans, 0.02 * spans[is_rising], np.full(len(self.jumps), 0.02)]
        return np.hstack([in_z / spans, in_y, jumps / jumps[last]]), heights

    @cached_property
    def _with_intercept(self) -> Floats:
        return np.ascontiguousarray(np.c_[np.ones(len(self.scores)), self._basis[0]])

    def start(self, slope: float) -> Floats:
        """The intercept and the heights of about the paper's link, slope × z.

        A stiff link starts mostly in y, with that same spread. The trees soon fit whichever scale
        they are given, and it would then take all of burn-in to get there.
        """
        ramps, heights = self._basis
        if not self.is_stiff or len(heights) == 1 + len(self.jumps):
            return slope * np.r_[1.02 * self.cuts[0], heights]
        masses = np.exp(-0.5 * self.scores**2) * np.gradient(self.scores)
        means = np.average(ramps, axis=0, weights=masses)
        sd = np.sqrt(np.average((ramps[:, 1] - means[1]) ** 2, weights=masses))
        heights = np.r_[_START_IN_Z * heights[0], (1 - _START_IN_Z) / sd, heights[2:]]
        return slope * np.r_[-means @ heights, heights]

    def link(self, heights: Floats) -> BrokenLineLink:
        values = np.einsum("ij,j->i", self._basis[0], heights[1:]) + heights[0]
        first, last = self._ends
        step = max((last - first) // 50, 1)
        _keep_in_step(values, self.responses, first, first + step)
        _keep_in_step(values, self.responses, last, last - step)
        values += _FLOOR_SLOPE * self.scores
        return BrokenLineLink.through(self.scores, values)

    def with_assumed_tails(self, link: BrokenLineLink) -> BrokenLineLink:
        """Past a last limit of censoring, it goes on at the slope of the nearer half of the data.

        The likelihood does not depend on T there, so the draws are as much those of this link.
        The heights there only drift, and would make the response's tail vanish or explode.
        """
        middle = ndtri(np.mean(ndtr(self.seen)))
        limits = [own for own in self.seen if _LEAST_STRETCH < abs(own - middle) < np.inf]
        if not limits:
            return link
        is_apart = np.abs(self.scores[:, None] - limits).min(axis=1) > _LEAST_STRETCH
        scores = np.union1d(self.scores[is_apart], limits)
        responses = np.interp(scores, self.scores, self.responses)
        values = link.forward(scores)[0]
        for limit in limits:
            side = 1 if limit > middle else -1
            at_limit, at_middle = link.forward(np.array([limit, middle]))[0]
            slope = (at_limit - at_middle) / (limit - middle)
            beyond = np.flatnonzero(side * (scores - limit) > 0)[::side]  # from the limit outwards
            values[beyond] = at_limit + slope * (scores[beyond] - limit)
            if (far := beyond[side * scores[beyond] >= _ASSUMED_REACH]).size:
                _keep_in_step(values, responses, far[0], far[0] - side)
        return BrokenLineLink.through(scores, values)

    def improved(
        self,
        heights: Floats,
        scores: Floats,
        location: Floats,
        precisions: Floats,
        counts: Floats | None,
        *,
        scales_location: bool,
        keeps_shape: bool = False,
    ) -> tuple[Floats, float]:
        """Newton's steps up the concave  Σ counts log T′(z) − Σ precisions (T(z) − λ f)² / 2.

        Returns the heights, and the factor λ for the location. Fitting λ along with T lets the
        two grow together, which they do only slowly when each is fitted given the other. If it
        `keeps_shape`, the heights only grow or shrink together.
        """
        sums = loops.sums_by_segment(self.scores, scores, location, precisions, counts)
        used = np.flatnonzero(sums[:, 0] + sums[:, 5])
        p, pt, ptt, pf, pft, n = sums[used].T  # t is a row's place in its segment, from 0 to 1
        left = self._with_intercept[used]
        rise = self._with_intercept[used + 1] - left

        # The sum of squares is θᵀ Q θ, for θ = (heights, λ).
        size = len(heights)
        mixed = _gram(left, pt, rise)
        squares = np.empty((size + 1, size + 1))
        squares[:size, :size] = _gram(left, p, left) + mixed + mixed.T + _gram(rise, ptt, rise)
        cross = np.einsum("i,ij->j", pf, left) + np.einsum("i,ij->j", pft, rise)
        squares[size, :size] = squares[:size, size] = -cross
        squares[size, size] = (precisions * location * location).sum()

        # Fitting θ uses up residual degrees of freedom, and the barrier pushes the scale up too.
        # With few rows the noise would shrink a little at every call, until none was left. So the
        # logs are weighted to add up to the degrees of freedom that remain, as in REML.
        n_rows = n.sum()
        n_left = max(n_rows - (size + 1) - _PRIOR_DEGREES, n_rows / 2)
        barrier = np.full(size - 1, _BARRIER)
        if self.is_stiff:
            barrier[1 : len(barrier) - len(self.jumps)] = _BARRIER_OF_Y
        share = n_left / (n_rows + barrier.sum())
        n *= share
        barrier *= share

        theta = np.append(heights, 1.0)
        ramps = slice(1, size)
        free = slice(0, size + scales_location)
        for _ in range(_NEWTON_STEPS):
            relative = rise[:, ramps] / np.einsum("ij,j->i", rise, theta[:size])[:, None]
            gradient = -np.einsum("ij,j->i", squares, theta)
            gradient[ramps] += np.einsum("i,ij->j", n, relative) + barrier / theta[ramps]
            curvature = squares + 1e-9 * np.eye(size + 1)
            curvature[ramps, ramps] += _gram(relative, n, relative)
            curvature[ramps, ramps] += np.diag(barrier / theta[ramps] ** 2)
            curvature[size, size] += 10  # so that a location of almost nothing stays put
            step = np.zeros(size + 1)
            if keeps_shape:
                ways = np.zeros((size + 1, 3))
                ways[0, 0], ways[ramps, 1], ways[size, 2] = 1, theta[ramps], 1
                ways = ways[:, : 2 + scales_location]
                step = ways @ np.linalg.solve(ways.T @ curvature @ ways, gradient @ ways)
            else:
                step[free] = np.linalg.solve(curvature[free, free], gradient[free])
            # No height loses more than half, and λ stays near 1.
            reach = max(-2 * (step[ramps] / theta[ramps]).min(), abs(step[size]) / 0.1, 1)
            theta = theta + step / reach
        return theta[:size], float(theta[size])

    def widened(self, heights: Floats, earlier: Floats, scores: Floats, location: Floats) -> Floats:
        """Raise each jump a step towards its width, if the location tells its two sides apart.

        No row lies in a jump, so the likelihood does not hold it up, and the prior of the
        location wears it down until the noise spills from one mode into the other.
        """
        heights = heights.copy()
        for k, (low, high, width) in enumerate(self.jumps, start=len(heights) - len(self.jumps)):
            is_above = scores > (low + high) / 2
            n_above = is_above.sum()
            n_below = len(scores) - n_above
            if not (n_above and n_below):
                continue
            n_misplaced = is_above[np.argpartition(location, n_below)[:n_below]].sum()
            if n_misplaced <= _MAX_MISPLACED * min(n_above, n_below):
                rise = max(min(earlier[k] + _JUMP_STEP, width) - heights[k], 0)
                heights[k] += rise
                heights[0] -= rise * n_above / len(scores)  # so that the mean stays
        return heights

    def to_saved(self) -> Saved:
        return {key: getattr(self, key) for key in _KEYS}

    @classmethod
    def from_saved(cls, saved: Saved) -> Self:
        scores, responses, cuts, jumps = (np.array(saved[key], float) for key in _KEYS)
        return cls(scores, responses, cuts, jumps)


def _keep_in_step(values: Floats, responses: Floats, end: int, inner: int) -> None:
    """Past the corner `end`, make T rise at least in step with y, as it does from `inner`.

    The response's tail is then no heavier than the noise's own, whatever that of the marginal.
    """
    outside, pick = (np.s_[end + 1 :], np.maximum) if end > inner else (np.s_[:end], np.minimum)
    rise = responses[end] - responses[inner]
    slope = (values[end] - values[inner]) / rise if rise else 0
    in_step = values[end] + slope * (responses[outside] - responses[end])
    values[outside] = pick(values[outside], in_step.clip(-1e100, 1e100))


def _gram(first: Floats, weights: Floats, second: Floats) -> Floats:
    return (first.T * weights) @ second

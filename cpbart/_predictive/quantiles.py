"""Inverts the mixture's cdf, through a curve of Φ⁻¹(cdf) against the score for each row.

The curve is nearly straight, so a few knots give any number of quantiles. An interval is halved
until a cubic through its ends predicts its middle. Where the knots lie depends on the row alone:
the levels only decide which of them are worked out, so quantiles from separate calls agree.
"""

import numpy as np

from cpbart._native.curves import invert_curves
from cpbart._predictive.mixture import Mixture
from cpbart._utils.types import Floats

# Of the prediction for the middle. The middle then becomes a knot, which divides the error by 16.
_TOLERANCE = 1e-5
_MAX_HALVINGS = 40
_MAX_DEVIATE = 39.0


def _knots_at(mixture: Mixture, rows: np.ndarray, scores: Floats) -> Floats:
    """Records of (score, deviate, slope, row)."""
    return np.column_stack([scores, *mixture.deviates(rows, scores), rows])


def _bracket(mixture: Mixture, lowest: Floats, highest: Floats) -> tuple[Floats, Floats, Floats]:
    """Step out from each row's centre past its goals. Gives the knots and the intervals' ends."""
    few = mixture.thinned(64)
    medians = np.sort(few.draw_scores(0.0), axis=0)
    widths = np.median(few.draw_scores(1.0) - few.draw_scores(-1.0), axis=0) / 2
    quarter = len(medians) // 4
    spread = np.hypot(widths, (medians[-1 - quarter] - medians[quarter]) / 1.35)
    # Rounded, so that the last bit of a vector loop cannot tie a row to its place in the block.
    middle, spread = np.array([medians[len(medians) // 2], spread], np.float32).astype(float)
    centres = _knots_at(mixture, np.arange(mixture.n_rows), middle)
    knots = [centres]
    starts = []
    ends = []
    for sign, goals in ((-1, lowest), (1, highest)):
        last = centres
        stride = 1.4
        while len(last := last[sign * last[:, 1] <= sign * goals[last[:, 3].astype(int)]]):
            rows = last[:, 3].astype(int)
            new = _knots_at(mixture, rows, last[:, 0] + sign * stride * spread[rows])
            knots.append(new)
            starts.append(last if sign > 0 else new)
            ends.append(new if sign > 0 else last)
            last = new
            stride = stride * 1.25
    return np.concatenate(knots), np.concatenate(starts), np.concatenate(ends)


def quantile_scores(mixture: Mixture, deviates: Floats) -> Floats:
    """The scores at which the cdf is Φ(deviates), by (row, level)."""
    goals = np.ascontiguousarray(
        np.where(np.isinf(deviates), 0, deviates.clip(-_MAX_DEVIATE, _MAX_DEVIATE))
    )
    lowest = goals.min(axis=1)
    highest = goals.max(axis=1)
    first, starts, ends = _bracket(mixture, lowest, highest)
    found = [first]
    for _ in range(_MAX_HALVINGS):
        rows = starts[:, 3].astype(int)
        needed = (starts[:, 1] <= highest[rows]) & (ends[:, 1] >= lowest[rows])
        if not needed.any():
            break
        starts = starts[needed]
        ends = ends[needed]
        rows = rows[needed]
        width, rise = (ends - starts)[:, :2].T
        middles = _knots_at(mixture, rows, starts[:, 0] + width / 2)
        found.append(middles)
        # What the cubic through the two ends says of the middle: its height and its slope.
        height = starts[:, 1] + rise / 2 + width * (starts[:, 2] - ends[:, 2]) / 8
        slope = 1.5 * rise - width * (starts[:, 2] + ends[:, 2]) / 4
        miss = np.abs(middles[:, 1] - height) + np.abs(width * middles[:, 2] - slope) / 8
        # Far out, an error in the deviate is a much smaller error in probability.
        nearest = np.maximum(np.maximum(starts[:, 1], -ends[:, 1]), 0)
        rough = miss > _TOLERANCE * np.exp(np.minimum(nearest**2 / 4, 6))
        starts = np.r_[starts[rough], middles[rough]]
        ends = np.r_[middles[rough], ends[rough]]
    knots = np.concatenate(found)
    knots = knots[np.lexsort((knots[:, 0], knots[:, 3]))]
    row_starts = np.searchsorted(knots[:, 3], np.arange(mixture.n_rows + 1))
    scores = invert_curves(row_starts, np.ascontiguousarray(knots[:, :3]), goals)
    return np.where(np.isinf(deviates), deviates, scores)

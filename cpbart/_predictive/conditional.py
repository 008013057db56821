"""The predictive of some responses, given others of the same row.

What is given shifts and narrows the noise of each draw, and weighs the draws by its likelihood. The
kernels take components of equal weight, so each row's are resampled, systematically.
"""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
from scipy.special import logsumexp, softmax

from cpbart._native.loops import KNOT_SCORES
from cpbart._noise.link import STANDARD_NORMAL, Link, RowLink
from cpbart._predictive.components import Components
from cpbart._predictive.mixture import Mixture
from cpbart._predictive.paths import JointRows, Known, Paths
from cpbart._predictive.rows import PredictedRows
from cpbart._response.pinned import pinned
from cpbart._utils.arrays import even_levels
from cpbart._utils.types import Floats, Positions, RowIndex

_MIN_COMPONENTS = 4000  # resampling so many moves a probability by about 1e-3 at most
_PATHS_OF_A_DRAW = 8  # only the differences between the draws rest on these


@dataclass(eq=False)
class ConditionalRows(PredictedRows):
    """One response of `joint`. Where it is itself known, its transport is pinned to the value."""

    joint: JointRows = field(kw_only=True)
    position: int = field(kw_only=True)

    @classmethod
    def of(cls, joint: JointRows, position: int) -> Self:
        own = joint.responses[position]
        transport = pinned(own.transport, joint.values[:, position])
        return cls(
            *(own.rows, transport, own.posteriors, own.shares, own.name, own.format),
            *(own.method, own.n_jobs),
            level_error=own.level_error,
            joint=joint,
            position=position,
        )

    def take(self, rows: RowIndex, *, is_one_row: bool = False) -> Self:
        return replace(super().take(rows, is_one_row=is_one_row), joint=self.joint.take(rows))

    def with_unknowns_apart(self, rng: np.random.Generator) -> Self:
        return replace(self, joint=for_draws(self.joint, rng))

    def mixture_of_every(self, step: int, first: int = 0) -> Mixture:
        """All the draws are used, whatever the step."""
        is_by_draw = self.method == "draws"
        size = self.n_draws * (1 if is_by_draw else _n_pooled_paths(self.n_draws))
        means, sds = np.zeros((size, len(self))), np.ones((size, len(self)))
        shapes = np.tile([KNOT_SCORES, np.ones(len(KNOT_SCORES))], (len(self), 1, 1))
        noise: Link = STANDARD_NORMAL
        for known in (for_draws(self.joint) if is_by_draw else self.joint).batches():
            if not known.is_free(self.position):
                continue
            if not is_by_draw:
                means[:, known.rows], sds[:, known.rows], _ = _pooled(known, self.position)
                continue
            paths = _paths_by_draw(known)
            mean, sd = _draw_moments(known, paths, self.position)
            if known.n_intervals:
                shapes[known.rows] = _shapes(known, self.position, mean, sd)
                noise = RowLink(shapes)
            draws = _resampled_draws(paths)
            means[:, known.rows], sds[:, known.rows] = _at(mean, draws), _at(sd, draws)
        return Mixture([_components(noise, means, sds)])


def for_draws(joint: JointRows, rng: np.random.Generator | None = None) -> JointRows:
    """Where each draw is read on its own; with a generator, for joint samples of the rows."""
    rows = joint.responses[0].rows
    rows = rows if rng is None else rows.with_unknowns_apart(rng)
    responses = [replace(own.of_all_draws(), rows=rows) for own in joint.responses]
    return replace(joint, responses=responses)


def effective_draws(joint: JointRows) -> Floats:
    """For each row, (Σw)² / Σw² of the weights that its known values give to the draws."""
    sizes = np.empty(len(joint))
    for known in joint.batches():
        paths = known.common_paths(_PATHS_OF_A_DRAW if known.n_intervals > 1 else 1)
        sizes[known.rows] = 1 / np.square(_draw_weights(paths)).sum(axis=0)
    return sizes


def resampled_draws(joint: JointRows) -> Positions:
    """The draw that each row has in each line, by (line, row)."""
    draws = np.empty((len(joint.correlations), len(joint)), np.intp)
    for known in for_draws(joint).batches():
        draws[:, known.rows] = _resampled_draws(_paths_by_draw(known))
    return draws


def samples(joint: JointRows, n_samples: int, rng: np.random.Generator) -> Floats:
    """By (sample, row, response), independently for each row."""
    n_draws = len(joint.correlations)
    shape = (n_samples, *joint.values.shape)
    draws = rng.integers(n_draws, size=shape[:2])
    result = rng.standard_normal(shape)
    for known in joint.batches():
        paths = known.spread_paths(_n_pooled_paths(n_draws) if known.n_intervals else 1)
        picks = draws[:, known.rows]
        if paths.normals:
            weights = softmax(paths.logs.reshape(-1, len(known.rows)), axis=0)
            picks = _quantile_picks(weights, rng.random(picks.shape))
        _fill(result, joint, known, paths, np.divmod(picks, n_draws), np.zeros(shape[2]))
    return result


def draw_samples(joint: JointRows, rng: np.random.Generator) -> Floats:
    """By (draw, row, response)."""
    joint = for_draws(joint, rng)
    result = rng.standard_normal((len(joint.correlations), *joint.values.shape))
    shifts = np.array([own.level_shifts for own in joint.responses])
    for known in joint.batches():
        draws = _resampled_draws(_paths_by_draw(known))
        paths = known.random_paths(_PATHS_OF_A_DRAW if known.n_intervals > 1 else 1, rng)
        # The greatest of the log weights plus Gumbel noise is a sample by weight.
        chosen = (paths.logs + rng.gumbel(size=paths.logs.shape)).argmax(axis=0)
        _fill(result, joint, known, paths, (_at(chosen, draws), draws), shifts)
    return result


def _fill(
    result: Floats,
    joint: JointRows,
    known: Known,
    paths: Paths,
    picks: tuple[Positions, Positions],
    shifts: Floats,
) -> None:
    """Turn the standard normals of these rows into responses, along the picked paths and draws."""
    path, draws = picks
    local = np.broadcast_to(np.arange(len(known.rows)), draws.shape)
    normals = result[:, known.rows]
    for at, normal in enumerate(paths.normals):
        normals[..., at] = np.broadcast_to(normal, paths.logs.shape)[path, draws, local]
    for at, j in enumerate(paths.order):
        if not known.is_free(j):
            result[:, known.rows, j] = joint.values[known.rows, j]
            continue
        noise = (paths.factors[draws, at] * normals).sum(axis=-1)
        part = known.parts[j].paired(draws.ravel(), local.ravel())
        scores = part.draw_scores(noise.reshape(-1, 1)).reshape(draws.shape) + shifts[j]
        result[:, known.rows, j] = joint.responses[j].transport.take(known.rows).response(scores)


def _n_pooled_paths(n_draws: int) -> int:
    return -(-_MIN_COMPONENTS // n_draws)


def _paths_by_draw(known: Known) -> Paths:
    return known.common_paths(_PATHS_OF_A_DRAW if known.n_intervals else 1)


def _score_moments(known: Known, paths: Paths, response: int) -> tuple[Floats, Floats]:
    """The score is normal along each path. Its mean and its sd go by (path, draw, row)."""
    part = known.parts[response]
    median = part.draw_scores(0.0)
    unit = part.draw_scores(1.0) - median
    mean, sd = paths.noise_of(response)
    return median + unit * mean, np.broadcast_to(unit * sd, mean.shape)


def _pooled(known: Known, response: int) -> tuple[Floats, Floats, Positions]:
    """The means and the sds of components of equal weight, and their draws, by (component, row)."""
    n_draws = len(known.correlations)
    paths = known.spread_paths(_n_pooled_paths(n_draws) if known.n_intervals else 1)
    means, sds, logs = (
        own.reshape(-1, len(known.rows))
        for own in (*_score_moments(known, paths, response), paths.logs)
    )
    # In the order of their means, the errors of resampling cancel between neighbours.
    order = np.argsort(means, axis=0)
    levels = even_levels(n_draws * _n_pooled_paths(n_draws))[:, None]
    picks = _at(order, _quantile_picks(softmax(_at(logs, order), axis=0), levels))
    return _at(means, picks), _at(sds, picks), picks % n_draws


def _draw_moments(known: Known, paths: Paths, response: int) -> tuple[Floats, Floats]:
    """The mean and the sd of the score within each draw, by (draw, row)."""
    means, sds = _score_moments(known, paths, response)
    weights = softmax(paths.logs, axis=0)
    mean = (weights * means).sum(axis=0)
    return mean, np.sqrt((weights * (sds**2 + (means - mean) ** 2)).sum(axis=0))


def _shapes(known: Known, response: int, mean: Floats, sd: Floats) -> Floats:
    """Tables of each row's noise, once every draw is standardised.

    Given an atom the noise is skewed, and by nearly the same in all the draws.
    """
    means, sds, draws = _pooled(known, response)
    mean, sd = _at(mean, draws), _at(sd, draws)
    standardised = Mixture([_components(STANDARD_NORMAL, (means - mean) / sd, sds / sd)])
    quantiles = standardised.quantile_scores(np.tile(KNOT_SCORES, (len(known.rows), 1)))
    return np.stack([quantiles, np.gradient(quantiles, KNOT_SCORES, axis=1)], axis=1)


def _components(noise: Link, means: Floats, sds: Floats) -> Components:
    arrays = (own.astype(np.float32, order="C") for own in (means, 1 / sds))
    return Components(STANDARD_NORMAL, noise, *arrays)


def _draw_weights(paths: Paths) -> Floats:
    return softmax(logsumexp(paths.logs, axis=0), axis=0)


def _resampled_draws(paths: Paths) -> Positions:
    """By (line, row). A draw that is kept stays in its own line, for the rows to share."""
    weights = _draw_weights(paths)
    lines = np.arange(len(weights))
    picks = _quantile_picks(weights, even_levels(len(lines))[:, None])
    for own in picks.T:
        spare = own[1:][own[1:] == own[:-1]]
        is_dropped = np.bincount(own, minlength=len(lines)) == 0
        own[:] = lines
        own[is_dropped] = spare
    return picks


def _quantile_picks(weights: Floats, levels: Floats) -> Positions:
    """Where the running total of each row's weights passes the levels. All go by (..., row)."""
    running = np.cumsum(weights, axis=0)
    levels = np.broadcast_to(levels, (len(levels), weights.shape[1]))
    pairs = zip(running.T, levels.T, strict=True)
    return np.transpose([np.searchsorted(own, own[-1] * at) for own, at in pairs])


def _at(values: np.ndarray, picks: Positions) -> np.ndarray:
    return np.take_along_axis(values, picks, axis=0)

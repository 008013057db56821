"""Values for the missing entries of a response, so that its marginal can be fitted to all of it.

The entries that were seen are a biased sample if what is missing depends on the columns or on the
other responses. So their marginal gives scores u that are not the true normal scores z. A short
chain fills the rest in, a smooth map z = g(u) is fitted to the completed scores, and the two take
turns. That is stochastic EM (Celeux and Diebolt, 1985).

The map has only a few parameters. Were the whole marginal fitted at every step, the small bias of
its smoothing would add up wherever few entries were seen.
"""

from dataclasses import replace

import numpy as np
from scipy.optimize import nnls
from scipy.special import ndtri
from sklearn.exceptions import ConvergenceWarning

from cpbart._data.extent import ExtrapolationWarning
from cpbart._model.subgroups import describe_subgroup, subgroups
from cpbart._model.training import TrainingResponse
from cpbart._noise.link import BrokenLineLink
from cpbart._response.modes import spread_ranks
from cpbart._response.transport import NormalScores
from cpbart._sampler.chain_run import ChainRun
from cpbart._sampler.input import source_rows
from cpbart._sampler.spec import ModelSpec
from cpbart._utils import checks
from cpbart._utils.arrays import even_levels
from cpbart._utils.types import Floats, Positions
from cpbart.marginals._resolve import is_learnt

# A step closes the share of the bias that the seen entries' information is of the whole. This
# many for each sweep of burn-in, 60 by default, are enough unless that share is under a tenth.
_STEPS_PER_BURN_IN = 0.06
_SWEEPS_PER_STEP = 8  # so that the trees keep up
_MIN_STEPS = 9  # in three thirds
_MIN_STEPS_TO_JUDGE = 27  # with fewer, a drift cannot be told from noise
_MAX_DRIFT = 0.1  # of the response's mean score, between the last two thirds
_N_CORNERS = 200  # of g within the seen range, beside those of the outermost rows
_BEYOND = np.geomspace(0.1, 30, 30)  # its corners past that range, as distances in u
_MIN_SLOPE = 1e-3  # keeps g rising
_TAIL_SPAN = 1.5  # the last scores, whose slope carries y past what was seen
_NOTABLE_SHARE = 0.05  # of the rows; a guess about fewer hardly moves the marginal


def filled_entries(
    training: list[TrainingResponse], spec: ModelSpec, coupling: str, seeds: np.random.SeedSequence
) -> dict[int, tuple[Floats, Floats, Positions]]:
    """For each response that `lacks_entries`, by position: their values, weights and rows."""
    names = {k: repr(own.response.name or k) for k, own in enumerate(training) if own.lacks_entries}
    if not names:
        return {}
    first = [own.sampler_input(replace(spec, link="copula"), copies_rows=True) for own in training]
    inputs = list(first)
    weights = first[0].row_weights
    n_steps = max(round(_STEPS_PER_BURN_IN * spec.n_burn), _MIN_STEPS)
    shapes = {k: _Shapes(training[k]) for k in names}
    maps = {k: shapes[k].identity() for k in names}
    fillings: dict[int, list[Floats]] = {k: [] for k in names}

    saved = ChainRun(first, coupling, 0, seeds.spawn(1)[0]).stop()
    for step in range(1, n_steps + 1):
        chain = ChainRun(list(inputs), coupling, step * _SWEEPS_PER_STEP, saved)
        chain.advance(np.inf)
        scores = [state.scores for state in chain.states()]
        saved = chain.stop()
        for k in names:
            u = maps[k].inverse(scores[k])[0]
            fillings[k].append(u[first[k].scores.is_missing])
            maps[k] = shapes[k].normalising(u, weights)
            ends = (_mapped(maps[k], end) for end in (first[k].scores.low, first[k].scores.high))
            inputs[k] = replace(first[k], scores=NormalScores(*ends))
            saved[k]["latent_scores"] = maps[k].forward(u[inputs[k].latent_rows])[0]

    filled = {}
    for k, name in names.items():
        own = weights[first[k].scores.is_missing]
        _, middle, last = np.array_split(np.array(fillings[k]), 3)
        # One value for each missing row, from the pool of the last third, which has less noise.
        levels = even_levels(len(own))
        pool = np.tile(own, len(last))
        u = np.quantile(last.ravel(), levels, weights=pool, method="inverted_cdf")
        rows = source_rows(training[k].row_weights, np.ones(len(training[k].rows), bool))
        rows = rows[first[k].scores.is_missing]
        if training[k].transport.depends_on_row:  # each value goes to its rank in the last step
            u = u[np.argsort(np.argsort(last[-1]))]
            filled[k] = training[k].transport.at(training[k].rows.take(rows)).response(u), own, rows
        else:
            filled[k] = shapes[k].responses(u), np.full(len(own), own.mean()), rows

        share = own.sum() / weights.sum()
        if _warn_of_unseen_rows(training[k], name) or n_steps < _MIN_STEPS_TO_JUDGE:
            continue
        if not _warn_of_unseen_values(training[k], filled[k][0], share, name):
            _warn_of_drift(maps[k], middle, last, share, name)
    return filled


class _Shapes:
    """The rising functions of u that g is a sum of: u itself, y, and the log of y.

    A selected sample of a normal or a lognormal response is neither, but z is still straight in y
    or in its log. Those also carry g smoothly past the few rows at each end.
    """

    def __init__(self, data: TrainingResponse) -> None:
        self._transport = data.transport
        seen = np.unique(data.scores.typical()[~data.scores.is_missing].round(8))
        seen = seen[spread_ranks(len(seen), _N_CORNERS)]
        self._ends = seen[[0, -1]]
        y = self._transport.response(seen)
        self._corners = np.r_[seen[0] - _BEYOND[::-1], seen, seen[-1] + _BEYOND]
        if self._transport.depends_on_row:  # y is no function of u alone, so g is a line
            self._shapes = self._corners[None] / np.ptp(self._corners)
            return

        # Past the seen range, y goes on straight in u. Below, a positive y stays so.
        inner = self._ends + np.array([_TAIL_SPAN, -_TAIL_SPAN])
        falls, rises = np.abs(y[[0, -1]] - np.interp(inner, seen, y)) / _TAIL_SPAN
        below = y[0] - _BEYOND[::-1] * falls
        if y[0] > 0:
            below = y[0] * np.exp(-_BEYOND[::-1] * min(falls / y[0], 1))
        self._y = np.r_[below, y, y[-1] + _BEYOND * rises]
        shapes = [self._corners, self._y]
        if y[0] >= 0 and y[-1] > 0:
            shift = y[y > 0][0] * (y[0] == 0)
            shapes.append(np.log(np.maximum(self._y + shift, shift / 2)))
        self._shapes = np.array([(own - own[len(_BEYOND)]) / (np.ptp(own) or 1) for own in shapes])

    def identity(self) -> BrokenLineLink:
        return BrokenLineLink(np.array([self._corners, self._corners]))

    def normalising(self, u: Floats, weights: Floats) -> BrokenLineLink:
        """The g that takes u nearest to the normal scores of its ranks."""
        order = np.argsort(u)
        shares = weights[order] / weights.sum()
        wanted = ndtri((np.cumsum(shares) - shares / 2).clip(1e-12, 1 - 1e-12))
        design = np.transpose([np.interp(u[order], self._corners, own) for own in self._shapes])
        centre = shares @ design
        roots = np.sqrt(shares)
        slopes = nnls(roots[:, None] * (design - centre), roots * wanted)[0]
        z = slopes @ (self._shapes - centre[:, None]) + _MIN_SLOPE * self._corners
        return BrokenLineLink(np.array([self._corners, z]))

    def responses(self, u: Floats) -> Floats:
        y = self._transport.response(u.clip(*self._ends))
        is_outside = u != u.clip(*self._ends)
        # By way of the marginal's scores, so that counts stay whole and bounds are kept.
        scores = self._transport.finite_scores(np.interp(u[is_outside], self._corners, self._y))
        y[is_outside] = self._transport.response(scores.typical() + 1e-9)
        return y


def _mapped(line: BrokenLineLink, scores: Floats) -> Floats:
    is_finite = np.isfinite(scores)
    return np.where(is_finite, line.forward(np.where(is_finite, scores, 0))[0], scores)


def _seen_range(data: TrainingResponse) -> Floats:
    """As scores."""
    scores = data.scores.typical()[~data.scores.is_missing]
    return np.array([scores.min(), scores.max()])


def _warn_of_unseen_rows(data: TrainingResponse, name: str) -> bool:
    """The trees know nothing of a level, or a fifth of a column, with no response at all."""
    is_seen = ~data.scores.is_missing
    # So many rows would all be missing by chance in under one table of a thousand.
    least = np.log(1e-3 / (5 * len(data.rows.codes))) / np.log1p(-is_seen.mean())
    for codes, bins, column in zip(
        data.rows.codes, data.binner.columns, data.binner.labels.shown, strict=True
    ):
        groups = subgroups(codes, bins.is_set, data.row_weights)
        sizes = np.bincount(groups) * (np.bincount(groups, is_seen) == 0)
        if sizes.max() >= max(least, _NOTABLE_SHARE * len(groups)):
            where = describe_subgroup(bins, codes, groups == sizes.argmax())
            checks.warn(
                f"The response {name} is missing in every row where {column!r} is {where}. Its "
                "predictions for such rows are a guess, and their intervals may be too narrow.",
                ExtrapolationWarning,
            )
            return True
    return False


def _warn_of_unseen_values(data: TrainingResponse, filled: Floats, share: float, name: str) -> bool:
    """A smoothed marginal has no shape to carry past what was seen. `share` of it is missing."""
    seen = data.transport.response(_seen_range(data))
    share_outside = share * np.mean(filled != filled.clip(*seen))
    is_guess = share_outside > _NOTABLE_SHARE and is_learnt(data.transport.marginal)
    if is_guess:
        checks.warn(
            f"Many missing entries of the response {name} lie past the values that were seen, "
            f"{seen[0]:g} to {seen[1]:g}, so its tail there is a guess. If you know its shape, "
            "give a SciPy family as its marginal.",
            ExtrapolationWarning,
        )
    return bool(is_guess)


def _warn_of_drift(
    line: BrokenLineLink, middle: Floats, last: Floats, share: float, name: str
) -> None:
    """The two thirds hold the filled scores by (step, row)."""
    means = [line.forward(third)[0].mean(axis=1) for third in (middle, last)]
    wobble = 2 * np.std(means[1])
    if share * (abs(means[1].mean() - means[0].mean()) - wobble) > _MAX_DRIFT:
        checks.warn(
            f"The marginal of the response {name}, which is missing in {share:.0%} of the rows, "
            "has not settled. Raise n_burn.",
            ConvergenceWarning,
        )

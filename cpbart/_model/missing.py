"""The marginal of a response that has missing entries.

The entries that were seen are a biased sample if what is missing depends on the columns or on the
other responses. So a short chain fills the rest in, the marginal is fitted to the completed
response, and the two take turns. That is stochastic EM (Celeux and Diebolt, 1985).
"""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from cpbart._model.data import Data
from cpbart._model.recipes import Recipe
from cpbart._response.transport import Scores, Transport
from cpbart._sampler.job import Job, Task
from cpbart._sampler.problem import source_rows
from cpbart._utils import checks
from cpbart._utils.types import Floats

# A step closes the share of the bias that the seen entries' information is of the whole. This
# many for each sweep of burn-in, 60 by default, are enough unless that share is under a tenth.
_STEPS_PER_BURN_IN = 0.06
_SWEEPS_PER_STEP = 8  # so that the trees keep up
_MIN_STEPS = 9  # in three thirds; with fewer, a drift cannot be judged
_MAX_DRIFT = 0.1  # of the response's mean, in standard deviations, between the last two thirds

#: From values for the missing rows of a response, and their weights, to its marginal and scores.
Refit = Callable[[Floats, Floats], tuple[Transport, Scores]]


def with_completed_marginals(
    datas: list[Data],
    refits: Mapping[int, Refit],
    recipe: Recipe,
    coupling: str,
    seeds: np.random.SeedSequence,
) -> list[Data]:
    """`refits` are those of the responses that have missing entries, by position."""
    recipe = replace(recipe, settings=replace(recipe.settings, link="copula"))
    problems = [data.problem(recipe, copies_rows=True) for data in datas]
    source = source_rows(datas[0].row_weights, np.array(True))
    n_steps = max(round(_STEPS_PER_BURN_IN * recipe.settings.n_burn), _MIN_STEPS)
    transports = {k: datas[k].transport for k in refits}
    is_missing = {k: problems[k].scores.is_missing for k in refits}
    weights = {k: problems[k].row_weights[is_missing[k]] for k in refits}
    seen = {k: _seen_range(datas[k]) for k in refits}
    fillings: dict[int, list[Floats]] = {k: [] for k in refits}

    job = Job(Task(problems, recipe.copula, coupling, 0), seeds.spawn(1)[0])
    states = job.to_state()
    for step in range(1, n_steps + 1):
        job = Job(Task(list(problems), recipe.copula, coupling, step * _SWEEPS_PER_STEP), states)
        job.advance(np.inf)
        states = job.to_state()
        for k, refit in refits.items():
            filled = _filled(transports[k], job.states()[k].scores[is_missing[k]], seen[k])
            fillings[k].append(filled)
            transports[k], scores = refit(filled, weights[k])
            problems[k] = replace(
                problems[k], scores=Scores(scores.low[source], scores.high[source])
            )
            # The chain goes on from the same responses, at their new scores.
            current = problems[k].scores.typical()
            current[is_missing[k]] = transports[k].finite_scores(filled).typical()
            states[k]["latent_scores"] = current[problems[k].latent_rows]

    completed = list(datas)
    for k, refit in refits.items():
        _, middle, last = np.array_split(np.array(fillings[k]), 3)
        # One value for each missing row, from the pool of the last third, which has less noise.
        pooled = np.quantile(
            last.ravel(),
            (np.arange(last.shape[1]) + 0.5) / last.shape[1],
            weights=np.tile(weights[k], len(last)),
            method="inverted_cdf",
        )
        transport, scores = refit(pooled, np.full(len(pooled), weights[k].mean()))
        completed[k] = replace(datas[k], transport=transport, scores=scores)
        if n_steps > 3 * _MIN_STEPS:
            _warn_of_drift(
                transport, middle, last, weights[k].sum() / problems[k].row_weights.sum()
            )
    return completed


def _seen_range(data: Data) -> Floats:
    scores = data.scores.typical()[~data.scores.is_missing]
    return data.transport.response(np.array([scores.min(), scores.max()]))


def _filled(transport: Transport, scores: Floats, seen: Floats) -> Floats:
    """The responses at these scores, drawn in where they lie far outside the `seen` range.

    Otherwise one far value would lengthen the marginal's tail, which would send it further still.
    """
    y = transport.response(scores)
    inside = y.clip(*seen)
    unit = np.ptp(seen) or 1.0
    nearer = inside + np.sign(y - inside) * unit * np.log1p(np.abs(y - inside) / unit)
    is_moved = y != inside
    # By way of the scores, so that counts stay whole.
    y[is_moved] = transport.response(transport.finite_scores(nearer[is_moved]).typical() + 1e-9)
    return y


def _warn_of_drift(transport: Transport, middle: Floats, last: Floats, share: float) -> None:
    """In the final scores, so that no long tail decides. `share` of the rows are missing."""
    means = [
        transport.finite_scores(third).typical().clip(-4, 4).mean(axis=1)
        for third in (middle, last)
    ]
    wobble = 2 * np.std(means[1])
    if share * (abs(means[1].mean() - means[0].mean()) - wobble) > _MAX_DRIFT:
        checks.warn(
            f"The marginal of a response that is missing in {share:.0%} of the rows has not "
            "settled. Raise n_burn, or give a SciPy family as its marginal.",
            ConvergenceWarning,
        )

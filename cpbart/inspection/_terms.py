"""The effects of `Groups` and `Linear`, as a table."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from cpbart._estimators.base import BaseCPBART
from cpbart._estimators.choice import ChosenResponse
from cpbart._model.coefficients import Effects, Experiment
from cpbart._model.mean_curves import lacks_a_mean
from cpbart._model.response_fit import ResponseFit
from cpbart._predictive.mixture import evenly_weighted
from cpbart._response.row_transport import RowTransport
from cpbart._sampler.terms import BoundTerm
from cpbart._utils import checks
from cpbart._utils.coding import DAY
from cpbart._utils.public import public
from cpbart._utils.tables import NumberTable
from cpbart._utils.types import Foreign
from cpbart.terms import Groups, Linear
from cpbart.terms._groups import effect_names


@public("cpbart.inspection")
def terms(model: BaseCPBART, *, response: Foreign = None, level: float = 0.95) -> NumberTable:
    """The effects of `Groups` and `Linear` on the mean, with posterior intervals.

    An effect is in the response's units, for one unit of a numeric column, or one day of a time.
    It includes what the trees took of that column. The second of two levels is against the first,
    each of more levels against their mean, and a group against a typical group. A group's slope is
    what it adds to the common one. For a classifier, the effects are those of a probit model.

    Parameters
    ----------
    model : CPBART, JointCPBART or CPBARTClassifier
    response : label or position, optional
        One of several responses, or a class. By default the last class. The effects of ordered
        classes are towards the highest, unless this is the lowest.
    level : float, default=0.95
        Of the intervals.

    Returns
    -------
    dict of list
        With the keys term, name, estimate, low and high. It prints as a table, and any data frame
        takes it.

    Examples
    --------
    >>> with_trend = CPBART(terms=[Linear()], n_burn=50, n_draws=20, random_state=0).fit(X, y)
    >>> inspection.terms(with_trend)["name"]
    ['x0', 'x1', 'x2']
    """
    chosen = ChosenResponse.of(model, response)
    tail = (1 - checks.number(level, "level", 0, 1)) / 2
    found = _effects_on(chosen)
    bins = chosen.fitted.binner.columns
    table = NumberTable({key: [] for key in ("term", "name", "estimate", "low", "high")})
    has_times = False
    for term, effects in found.items():
        kinds = [getattr(bins[k], "kind", "") if k is not None else "" for k in effects.columns]
        is_time = np.array([kind not in ("", "numbers") for kind in kinds])
        has_times |= bool(is_time.any())
        draws = effects.draws * np.where(is_time, DAY, 1)
        low, high = np.quantile(draws, [tail, 1 - tail], axis=0).tolist()
        cells = [term] * len(low), effects.names, draws.mean(axis=0).tolist(), low, high
        for column, own in zip(table.values(), cells, strict=True):
            column += own
    _warn_of_marginal(chosen, found)
    table.caption = (
        f"Effects on {_scale(chosen)}, for one unit of a numeric column"
        f"{' or one day of a time' * has_times}, with {100 * level:g}% intervals."
        if found
        else "The model has neither Groups nor Linear among its terms."
    )
    return table


def _effects_on(chosen: ChosenResponse) -> dict[str, Effects]:
    """By the name of the term."""
    if chosen.is_competing:
        # Adding the same to every utility changes no probability.
        each = [_pooled(chosen, fit) for fit in chosen.fitted.responses]
        return {
            term: own._replace(draws=own.draws - np.mean([e[term].draws for e in each], axis=0))
            for term, own in each[chosen.position].items()
        }
    found = _pooled(chosen, chosen.fit)
    if _is_lowest(chosen):
        return {term: own._replace(draws=-own.draws) for term, own in found.items()}
    return found


def _is_lowest(chosen: ChosenResponse) -> bool:
    """Of two classes, or of ordered ones."""
    return chosen.is_class and chosen.position == 0


def _limit(fit: ResponseFit) -> float:
    """Past the last event, only a normal marginal's mean is not a guess at the tail."""
    return np.inf if fit.keeps_trends_straight else fit.transport.horizon


def _pooled(chosen: ChosenResponse, fit: ResponseFit) -> dict[str, Effects]:
    """The models of a stack each give their share of the draws."""
    by_term: dict[str, list[tuple[Effects, float]]] = {}
    for model, share in zip(fit.models, fit.shares, strict=True):
        if share and (listed := list(_listed(model.posterior.terms))):
            transport = None if chosen.is_class else fit.transport
            experiment = Experiment(model, chosen.fitted.binner, transport, _limit(fit))
            for bound, name in listed:
                by_term.setdefault(name, []).append((experiment.of(bound, name), share))
    pooled = {}
    for name, pairs in by_term.items():
        # In a stack of one's own, another model's term of that name may have other columns.
        alike = [(own, share) for own, share in pairs if own.names == pairs[0][0].names]
        sizes, shares = np.transpose([(len(own.draws), share) for own, share in alike])
        picks = evenly_weighted(sizes.astype(int), shares / shares.sum(), int(sizes.sum()))
        draws = [own.draws[picked] for (own, _), picked in zip(alike, picks, strict=True)]
        pooled[name] = alike[0][0]._replace(draws=np.concatenate(draws))
    return pooled


def _listed(bound_terms: tuple[BoundTerm, ...]) -> Iterator[tuple[BoundTerm, str]]:
    for bound in bound_terms:
        if isinstance(bound.term, Groups | Linear):
            yield from ((bound, name) for name in effect_names(bound))


def _scale(chosen: ChosenResponse) -> str:
    if chosen.is_competing:
        return f"the latent utility of {chosen.name}, less the mean of all the classes'"
    if chosen.fitted.classes is not None:
        highest = replace(chosen, position=len(chosen.fitted.classes) - 1)
        return f"the probit scale, towards {(chosen if _is_lowest(chosen) else highest).name}"
    transport, limit = chosen.fit.transport, _limit(chosen.fit)
    where = " at a typical row of the marginal" * transport.depends_on_row
    if lacks_a_mean(transport, limit):
        return f"the median of {chosen.name}{where}"
    return f"the mean of {chosen.name}{f' up to {limit:g}' * (limit < np.inf)}{where}"


def _warn_of_marginal(chosen: ChosenResponse, found: dict[str, Effects]) -> None:
    transport = chosen.fit.transport
    if not found or not isinstance(transport, RowTransport):
        return
    linear = [bound for bound in chosen.fitted.terms if isinstance(bound.term, Linear)]
    shared = sorted({k for bound in linear for k in bound.columns.own} & {*transport.columns.own})
    if names := [chosen.fitted.binner.labels.shown[k] for k in shared]:
        checks.warn(
            f"The marginal reads {names[:5]} too, and the table has only what Linear and the trees "
            "add to that. For a column's whole effect, use inspection.contrast."
        )

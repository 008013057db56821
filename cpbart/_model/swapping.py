"""What a learnt link needs before it can serve another marginal.

The data fix a learnt link T only at the ends of an atom, so within one its course is arbitrary.
Another marginal may tell those scores apart. T is then laid out so that the scores are standard
normal over the training rows there too. With G the cdf of the pseudo-response over those rows,

    G(T(z)) rises in step with Φ(z), from one end of the atom to the other.
"""

from dataclasses import replace

import numpy as np
from scipy.special import ndtr, ndtri

from cpbart._model.model_fit import PSEUDO_SCORES, ModelFit
from cpbart._model.response_fit import ResponseFit
from cpbart._noise.link import BrokenLineLink
from cpbart._response.transport import Transport
from cpbart._utils.checks import warn
from cpbart._utils.types import Floats

_MIN_ATOM = 0.005  # within a smaller one, no probability can be off by more than that
_CHECKED_SCORES = np.linspace(-2.5, 2.5, 51)
_NOTABLE_MISS = 0.05  # in probability
_KOLMOGOROV = 1.36  # over √n, what a sample's own cdf misses by once in twenty times


def with_transport(fit: ResponseFit, transport: Transport, *, was_censored: bool) -> ResponseFit:
    """The same draws under another marginal.

    After censoring the whole link is laid out: past the last event the data do not fix it, and
    before that it may make up for a bias of the old marginal.
    """
    swapped = replace(fit, transport=transport)
    old, new = (own.response(_CHECKED_SCORES) for own in (fit.transport, transport))
    stretches = np.array([[-np.inf, np.inf]]) if was_censored else _atoms(fit.transport)
    if np.array_equal(old, new) or not len(stretches):
        return swapped
    swapped = replace(swapped, models=[_laid_out(model, stretches) for model in fit.models])
    _warn_if_not_followed(swapped, stretches, fit.transport.n_rows)
    return swapped


def _warn_if_not_followed(fit: ResponseFit, stretches: Floats, n_rows: float) -> None:
    """The copula's own link cannot be laid out, and misses where f is far from normal."""
    y = fit.transport.response(_CHECKED_SCORES)
    z = fit.transport.scores(y).high
    is_inside = ((stretches[:, :1] < z) & (z < stretches[:, 1:])).any(axis=0)
    y, z = y[is_inside], z[is_inside]
    misses = np.zeros(len(z))
    for model, share in zip(fit.models, fit.shares, strict=True):
        if model.spec.link != "learnt" and model.pseudo_quantiles is not None:
            deviates = np.interp(z, model.pseudo_quantiles[0], PSEUDO_SCORES)
            misses += share * (ndtr(deviates) - ndtr(z))
    if np.abs(misses).max(initial=0) > max(_NOTABLE_MISS, _KOLMOGOROV / np.sqrt(n_rows)):
        k = np.abs(misses).argmax()
        warn(
            f"The predictions do not follow the new marginal: over the training rows they give "
            f"y <= {y[k]:g} a probability of {ndtr(z[k]) + misses[k]:.2f}, and it gives "
            f"{ndtr(z[k]):.2f}. The training responses were tied or censored there. Fit one copula "
            "with link='learnt', and then swap."
        )


def _atoms(transport: Transport) -> Floats:
    """Their intervals of scores, by (atom, end)."""
    values = np.unique(transport.response(ndtri(np.arange(_MIN_ATOM / 2, 1, _MIN_ATOM))))
    scores = transport.scores(values[transport.mass(values) >= _MIN_ATOM])
    return np.c_[scores.low, scores.high]


def _laid_out(model: ModelFit, stretches: Floats) -> ModelFit:
    if model.spec.link != "learnt":
        return model
    if model.pseudo_quantiles is None:
        warn(
            "This model's file does not say how its learnt link runs within the response's atoms "
            "or censored stretches, so its predictions may not follow the new marginal. Fit the "
            "model again, and then swap."
        )
        return model
    pairs = zip(model.posterior.fixed_links, model.pseudo_quantiles, strict=True)
    links = [_link_through(link, quantiles, stretches) for link, quantiles in pairs]
    return replace(model, posterior=replace(model.posterior, fixed_links=links))


def _link_through(link: BrokenLineLink, quantiles: Floats, stretches: Floats) -> BrokenLineLink:
    """`quantiles` are those of G, at `PSEUDO_SCORES`."""
    pseudo_quantile = BrokenLineLink.through(PSEUDO_SCORES, quantiles)  # from Φ⁻¹(G(v)) to v
    scores, values = link.corners
    for low, high in stretches:
        ends = np.array([low, high])
        finite_ends = ends[np.isfinite(ends)]
        at_ends = link.forward(finite_ends)[0]
        targets = ends.copy()
        targets[np.isfinite(ends)] = pseudo_quantile.inverse(at_ends)[0]
        inside = PSEUDO_SCORES[(low < PSEUDO_SCORES) & (high > PSEUDO_SCORES)]
        # Each score is carried by its own tail's probability, which keeps its digits.
        side = np.where(inside > 0, -1, 1)
        (first, last), (start, end) = ndtr(ends[:, None] * side), ndtr(targets[:, None] * side)
        share = (ndtr(side * inside) - first) / (last - first)
        carried = side * ndtri((start + share * (end - start)).clip(1e-300, 1 - 2**-53))
        is_kept = (scores < low) | (scores > high)
        scores = np.r_[scores[is_kept], finite_ends, inside]
        values = np.r_[values[is_kept], at_ends, pseudo_quantile.forward(carried)[0]]
    scores, first_of_each = np.unique(scores.round(9), return_index=True)
    return BrokenLineLink.through(scores, values[first_of_each])

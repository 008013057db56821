"""Pictures of what stands beside the trees: the terms' coefficients, and the link."""

from textwrap import fill

import numpy as np

from cpbart._estimators.base import fitted_of
from cpbart._estimators.regressor import CPBART
from cpbart._model.coefficients import Experiment
from cpbart._model.term_curves import curve_of
from cpbart._utils import checks
from cpbart._utils.public import public
from cpbart.plot._axes import LEGEND, Axes, axes, one_response, plain, response_name
from cpbart.plot._curves import draw_curve, what_it_shows
from cpbart.terms import Groups, Linear, Monotone, Smooth
from cpbart.terms._groups import effect_names
from cpbart.terms._resolve import shown_names

_TITLE_WIDTH = 44  # characters, which fit over half of a usual figure


@public("cpbart.plot")
def term(
    model: CPBART,
    name: str | None = None,
    *,
    level: float = 0.9,
    top: int = 30,
    ax: Axes | None = None,
    along: str | int | None = None,
) -> Axes:
    """A term's coefficients or its curve, with posterior intervals.

    `Monotone` and a `Forest` are drawn as a curve along one column, averaged over the others. With
    ``times``, that curve is the slope. For slopes in the response's units, see `effects`.

    For `Linear` it shows each column's whole effect, with what the trees took of it. That is for
    one standard deviation of a numeric column, between the two values of a binary one, and of a
    level against the mean of three or more. The coefficients of `Smooth` have no meaning one by
    one; `fan` shows its effect. What a `GLM` has of an effect is left out. For the effects in the
    response's units, see `inspection.terms`.

    Parameters
    ----------
    model : CPBART
        Of a stack, the model with the most weight that has the term is shown.
    name : str, optional
        As in ``posterior_``, or the name of a forest. By default the first term.
    level : float, default=0.9
    top : int, default=30
        Of more coefficients than this, the lowest and the highest are shown.
    ax : matplotlib axes, optional
    along : label or position, optional
        For a forest, one of the columns that it splits. By default the one that moves it most.

    Returns
    -------
    matplotlib axes

    Examples
    --------
    >>> with_trend = CPBART(terms=[Linear()], n_burn=50, n_draws=20, random_state=0).fit(X, y)
    >>> ax = plot.term(with_trend, "linear")
    """
    fit = one_response(model)
    lightest_first = [fit.models[k] for k in np.argsort(fit.shares, kind="stable")]
    effects = {
        effect: (model_fit, bound)
        for model_fit in lightest_first
        for bound in model_fit.posterior.terms
        for effect in shown_names(bound)
        if not isinstance(bound.term, Smooth)
    }
    if not effects:
        raise ValueError(
            "model has no term with coefficients to show; see the argument terms. Those of Smooth "
            "mean nothing one by one, so draw it with plot.fan."
        )
    name = next(iter(effects)) if name is None else checks.one_of(name, "name", effects)
    model_fit, bound = effects[name]
    binner = fitted_of(model).binner
    tail = (1 - checks.number(level, "level", 0, 1)) / 2
    top = checks.whole_number(top, "top", 1)
    column = None if along is None else binner.labels.find(along, "along")
    is_forest = name in bound.forest_names
    if column is not None and not is_forest:
        raise ValueError(f"along is only for a forest, and {name!r} is none.")
    if column is not None and column not in bound.columns.split:
        split = [binner.labels.shown[k] for k in bound.columns.split[:20]]
        raise ValueError(f"along must be a column that {name!r} splits, of {split}; got {along!r}.")
    if is_forest or isinstance(bound.term, Monotone):
        curve = curve_of(model_fit, binner, bound, name, column)
        ax = axes(ax)
        draw_curve(ax, curve, binner, tail, top)
        title = what_it_shows(bound, name, binner, response_name(fit))
        title += ", beyond what the marginal has of it" * fit.transport.depends_on_row
        ax.set_title(fill(title, _TITLE_WIDTH), fontsize="medium")
        ax.set_ylabel(f"units of the noise ({100 * level:g}% intervals)")
        return ax

    found = Experiment(model_fit, binner).of(bound, name)
    draws = found.draws * found.usual_steps
    low, middle, high = np.quantile(draws, [tail, 0.5, 1 - tail], axis=0)
    shown = np.argsort(middle)
    n_left_out = len(shown) - top
    if n_left_out > 0:
        shown = np.delete(shown, np.s_[top // 2 : top // 2 + n_left_out])

    ax = axes(ax)
    places = np.arange(len(shown))
    ax.hlines(places, low[shown], high[shown], color="C0", linewidth=1)
    ax.plot(middle[shown], places, "o", color="C0", markersize=4)
    ax.axvline(0, color="0.4", linestyle="--", linewidth=1)
    ax.set_yticks(places, [plain(found.names[k]) for k in shown], fontsize="small")
    left_out = f" ({n_left_out:,} in the middle left out)" if n_left_out > 0 else ""
    ax.set_ylabel(plain(name) + left_out)
    label = f"effect on {response_name(fit)}, in units of the noise ({100 * level:g}% intervals)"
    is_slope = isinstance(bound.term, Groups) and name != effect_names(bound)[0]
    if is_slope or isinstance(bound.term, Linear):
        label += "\nfor a standard deviation of a number, or between the values of a binary column"
    if fit.transport.depends_on_row:
        label += "\nbeyond what the marginal has of it"
    ax.set_xlabel(label, fontsize="small" if "\n" in label else None)
    return ax


@public("cpbart.plot")
def link(model: CPBART, *, ax: Axes | None = None) -> Axes:
    """The scale on which the noise is additive, against the response.

    Where the curve is steep the noise is small. A straight line means noise of one size in ``y``
    itself. Each chain has a curve, scaled to run from 0 to 1 over the middle 98% of the marginal.
    If the marginal depends on the row, the curves are against the normal score.

    Parameters
    ----------
    model : CPBART
        With ``link="learnt"`` or ``copula="auto"``.
    ax : matplotlib axes, optional

    Returns
    -------
    matplotlib axes

    Examples
    --------
    >>> learnt = CPBART(link="learnt", n_burn=50, n_draws=20, random_state=0).fit(X, y)
    >>> ax = plot.link(learnt)
    """
    fit = one_response(model)
    by_model = [model_fit.posterior.fixed_links for model_fit in fit.models]
    in_use = [own for own, share in zip(by_model, fit.shares, strict=True) if own and share]
    links = [link for own in in_use or by_model for link in own]
    if not links:
        raise ValueError("model has no learnt link; fit it with link='learnt' or copula='auto'.")
    scores = np.linspace(-2.326, 2.326, 400)
    by_row = fit.transport.depends_on_row  # so that no one response stands at a score
    y = scores if by_row else fit.transport.response(scores)
    ax = axes(ax)
    for k, own in enumerate(links):
        values = own.forward(scores)[0]
        ax.plot(
            y,
            (values - values[0]) / np.ptp(values),
            color="C0",
            alpha=0.7,
            label=None if k else "learnt",
        )
    ax.plot(y, np.linspace(0, 1, len(y)), "--", color="C1", label="the normal score")
    if not by_row:
        ax.plot(y[[0, -1]], [0, 1], ":", color="0.4", label="the response itself")
    ax.set(xlabel="normal score of " * by_row + response_name(fit), ylabel="link, scaled")
    ax.legend(**LEGEND)
    return ax

"""Pictures of what the chains found: their traces, and the columns that matter."""

import numpy as np

from cpbart._estimators.base import BaseCPBART, fitted_of
from cpbart._utils import checks
from cpbart._utils.public import public
from cpbart.plot._axes import Axes, axes, legend, plain

_MAX_TRACES = 16  # of one chain
_MAX_LABELS = 8


@public("cpbart.plot")
def trace(model: BaseCPBART, name: str = "c", *, ax: Axes | None = None) -> Axes:
    """Each chain's kept draws of ``c``, or of another entry of ``posterior_``.

    Of a stack, the models that have no weight are left out.

    Parameters
    ----------
    model : CPBART, JointCPBART or CPBARTClassifier
    name : str, default="c"
    ax : matplotlib axes, optional

    Returns
    -------
    matplotlib axes

    Examples
    --------
    >>> ax = plot.trace(model)
    """
    traces = {key: own for key, own in model.posterior_.items() if own[0, 0].size <= _MAX_TRACES}
    chains = traces[checks.one_of(name, "name", traces)]
    labels = [f"chain {k}" for k in range(len(chains))]
    n_chains = model.models_["chains"]
    if len(n_chains) > 1 and len(chains) == sum(n_chains):  # unlike models need not agree
        models = np.repeat(np.arange(len(n_chains)), n_chains)
        is_used = np.array(model.models_["weight"])[models] > 0
        chains, labels = chains[is_used], [f"model {k}" for k in models[is_used]]
    ax = axes(ax)
    handles = [
        ax.plot(draws.reshape(len(draws), -1), color=f"C{k}", linewidth=0.7, alpha=0.8)[0]
        for k, draws in enumerate(chains)
    ][:_MAX_LABELS]
    ax.set(xlabel="draw", ylabel=plain(name))
    legend(ax, handles, labels[:_MAX_LABELS])
    return ax


@public("cpbart.plot")
def importance(model: BaseCPBART, *, top: int = 20, ax: Axes | None = None) -> Axes:
    """The columns with the largest ``feature_importances_``.

    Parameters
    ----------
    model : CPBART, JointCPBART or CPBARTClassifier
    top : int, default=20
    ax : matplotlib axes, optional

    Returns
    -------
    matplotlib axes

    Examples
    --------
    >>> ax = plot.importance(model)
    """
    shares = model.feature_importances_
    names = fitted_of(model).binner.labels.shown
    shown = np.argsort(-shares, kind="stable")[: checks.whole_number(top, "top", 1)][::-1]
    ax = axes(ax)
    ax.barh(np.arange(len(shown)), shares[shown])
    ax.set_yticks(np.arange(len(shown)), [plain(names[k]) for k in shown])
    ax.set(xlabel="share of the movement of the fit", xlim=(0, None if shares.any() else 1))
    if not shares.any():
        ax.text(0.5, 0.5, "no column does more than chance", ha="center", transform=ax.transAxes)
    return ax

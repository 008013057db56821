"""Several models, pooled by how well they predict rows that they have not seen."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from cpbart._utils.parameters import HasParameters
from cpbart._utils.public import public
from cpbart._utils.types import Foreign
from cpbart.copulas._heteroscedastic import Heteroscedastic
from cpbart.terms._smooth import MAX_ROWS, Smooth

#: The estimator's arguments that a model of a stack may set for itself.
OWN_ARGUMENTS = (
    *("copula", "link", "terms", "n_trees", "tree_prior", "alpha", "beta", "max_depth"),
    *("min_samples_leaf", "sparse", "a", "b", "c", "informed_moves"),
)


@public("cpbart.copulas")
@dataclass(frozen=True)
class Stack(HasParameters):
    """Lets the chains run different models, and weights those by their held-out CRPS.

    The weights come from short runs on part of the rows, and are then held fixed. Every model
    has at least one chain. ``copula="auto"`` is a stack.

    Parameters
    ----------
    models : list of dict
        For each model, the arguments in which it differs from the estimator: ``copula``,
        ``link``, ``terms``, ``n_trees`` and the priors. Its terms are added to the estimator's,
        unless those are ``[]``.

    Examples
    --------
    >>> stack = Stack([{"copula": "gaussian"}, {"copula": "student_t", "link": "learnt"}])
    >>> model = CPBART(copula=stack, n_burn=100, n_draws=20, random_state=0).fit(X, y)
    >>> round(sum(model.models_["weight"]), 6)
    1.0
    """

    models: Sequence[Mapping[str, Foreign]]


def auto_stack(n_rows: int, has_smooth: bool) -> Stack:
    """The models were picked one by one from ten, each for what it added to the pool for its time.

    The first is the best alone, and its tails keep any one row from deciding a log score. The third
    learns a kernel of its own, so that the pool does not rest on one estimate. The last is the
    paper's, which is the safest where the columns say little. If the user `has_smooth`, a term of
    every column, that one stands in for these.
    """
    first, second = [Smooth(n_knots=200)], [Smooth(n_knots=300, n_neighbours=0)]
    if has_smooth:
        first = second = []
    elif n_rows > MAX_ROWS:  # with no local part the two are much alike, and features are large
        first = second = [Smooth()]
    deep = Heteroscedastic(n_variance_trees=40, variance_spread=2.0, heavy_tails=True)
    heavy = Heteroscedastic(heavy_tails=True)
    return Stack(
        [
            {"copula": deep, "link": "learnt", "terms": first, "n_trees": 100, "beta": 0.5},
            {"copula": "gaussian", "link": "learnt", "terms": first},
            {"copula": heavy, "link": "learnt", "terms": second, "sparse": True},
            {"copula": "gaussian", "link": "auto"},
        ]
    )

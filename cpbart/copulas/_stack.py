"""Several models, pooled by how well they predict rows that they have not seen."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from cpbart._utils.parameters import HasParameters
from cpbart._utils.public import public
from cpbart._utils.types import Foreign
from cpbart.copulas._heteroscedastic import Heteroscedastic
from cpbart.terms import Smooth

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


# The first is the best alone, and its tails keep any one row from deciding a log score.
AUTO = Stack(
    [
        {"copula": Heteroscedastic(heavy_tails=True), "link": "learnt", "terms": [Smooth()]},
        {"copula": "gaussian", "link": "learnt", "terms": [Smooth()]},
        {
            "copula": Heteroscedastic(n_variance_trees=40, variance_spread=2.0, heavy_tails=True),
            "link": "learnt",
            "n_trees": 150,
            "beta": 0.3,
        },
        {"copula": "heteroscedastic", "link": "auto", "sparse": True},
        {"copula": "gaussian", "link": "auto"},
    ]
)

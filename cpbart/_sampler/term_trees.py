"""A term's own sum of trees, times a number for each row:  g = t τ(x)."""

import numpy as np
from numpy.typing import ArrayLike

from cpbart._forest.priors import MAX_TREES
from cpbart._utils import checks
from cpbart._utils.public import public
from cpbart._utils.types import Floats

# Of the root mean square of t, so that the leaves stay well within single precision.
TIMES_RANGE = (1e-3, 1e3)


@public("cpbart.terms")
class Trees:
    """An effect that is a sum of trees of its own, multiplied by a number for each row.

    A term returns it from `Term.effects`. The trees split on the term's ``columns``, but for any
    that are reserved. They have the estimator's prior for their shapes, and normal leaves.
    ``posterior_["<name>_scale"]`` is the prior standard deviation of their sum, which is learnt.
    To shrink them towards a constant and not towards 0, add the effect ``Basis(times[:, None])``.

    Parameters
    ----------
    times : array-like of shape (n_rows,)
        Finite numbers, of about 1 in size. For the trees alone, pass ones.
    n_trees : int, default=30

    Attributes
    ----------
    variances : ndarray of shape (n_rows,)

    Examples
    --------
    >>> class LogDose:
    ...     columns = [0, 1, 2]
    ...     reserved_columns = [0]
    ...
    ...     def learn(self, data):
    ...         return {}
    ...
    ...     def effects(self, constants, X):
    ...         return {"dose": Trees(np.log(2 + X[:, 0]), n_trees=10)}
    >>> model = CPBART(terms=[LogDose()], n_burn=50, n_draws=20, random_state=0).fit(X, y)
    >>> set(inspection.trees(model)["forest"]) == {"mean", "dose"}
    True
    """

    def __init__(self, times: ArrayLike, n_trees: int = 30) -> None:
        self.times = checks.floats(times, "times")
        self.n_trees = checks.whole_number(n_trees, "n_trees", 1, MAX_TREES)
        if self.times.ndim != 1:
            raise ValueError(f"times must hold one number for each row; got {self.times.shape}.")
        if not np.isfinite(self.times).all():
            raise ValueError("The times of a term's Trees must be finite: fill any missing values.")

    @property
    def variances(self) -> Floats:
        """The squares of ``times``."""
        return self.times**2

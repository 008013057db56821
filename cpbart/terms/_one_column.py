"""What `Forest` and `Monotone` share: each has one column to itself."""

import numpy as np

from cpbart._sampler.terms import Effect, TermData
from cpbart._utils.types import Constants, Floats
from cpbart.terms._basis import Basis


def known_values(data: TermData) -> tuple[Floats, Floats]:
    """The column's finite values, with their weights.

    A stack's short runs give some rows no weight. If the rest do not vary, all count alike.
    """
    is_finite = np.isfinite(data.X[:, 0])
    values, weights = data.X[is_finite, 0], data.weights[is_finite]
    counted = values[weights > 0]
    if counted.size and counted.min() < counted.max():
        return counted, weights[weights > 0]
    return values, np.ones(len(values))


def of_missing_values(constants: Constants, X: Floats) -> dict[str, Effect]:
    """No forest can tell the rows that lack the column, so they get a level of their own."""
    share = constants["missing_share"]
    return {f"{constants['name']}_missing": Basis(np.isnan(X) - share)} if 0 < share < 1 else {}

"""Whether censoring depends on the columns, so that the link must be learnt.

Kaplan and Meier's curve takes the rows that are censored early to be like the rest. If a column
decides both the follow-up and the response, they are not, and the marginal is biased. The copula's
link passes that bias on to every prediction. A learnt link is fitted given the columns, and does
not.
"""

import numpy as np
from scipy.special import chdtrc

from cpbart._data.rows import Rows
from cpbart._model.subgroups import subgroups
from cpbart._response.response import Response
from cpbart._utils.types import Floats, Mask

_FALSE_ALARM = 0.01  # over all the columns
_MIN_EXPECTED = 3  # censored rows in a group, for the χ² approximation to hold


def censoring_depends_on_columns(
    response: Response, rows: Rows, is_set: list[bool], weights: Floats
) -> bool:
    """By the log-rank test of the censoring times, along each column and on each side."""
    weights = weights * ~response.is_missing
    for near, far in ((response.low, response.high), (-response.high, -response.low)):
        is_censored = far == np.inf
        if not weights[is_censored].any():
            continue
        expected = weights * _hazards(np.where(is_censored, near, far), is_censored, weights)
        for codes, has_levels in zip(rows.codes, is_set, strict=True):
            groups = subgroups(codes, has_levels, weights)
            E = np.bincount(groups, expected)
            excess = np.bincount(groups, weights * is_censored) - E
            # Σ (O − E)² / E is a little below the log-rank statistic.
            chi_square = np.sum(excess**2 / np.maximum(E, _MIN_EXPECTED))
            n_groups = np.count_nonzero(E)
            if n_groups > 1 and chdtrc(n_groups - 1, chi_square) < _FALSE_ALARM / len(is_set):
                return True
    return False


def _hazards(times: Floats, is_censored: Mask, weights: Floats) -> Floats:
    """The cumulative hazard of censoring that each row has been through (Nelson and Aalen)."""
    position = np.unique(times, return_inverse=True)[1]
    censored = np.bincount(position, weights * is_censored)
    later = weights.sum() - np.cumsum(np.bincount(position, weights))
    # At a tie the events come first, so their rows are no longer at risk.
    steps = censored / np.maximum(np.maximum(later, 0) + censored, 1e-300)
    return np.cumsum(steps)[position] - steps[position] * ~is_censored

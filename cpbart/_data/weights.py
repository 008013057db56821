"""How much each row counts, when weights and copies are not taken literally.

An exact copy of a continuous response has probability zero, so a posterior that is shown copies
answers by removing the noise. Copies are therefore merged into weights, and weights are scaled to
add up to Kish's effective sample size, (Σw)² / Σw². Rows that are alike by chance are no copies,
and neither are the trials that a table of successes and failures counts.
"""

import numpy as np

from cpbart._data.rows import Codes
from cpbart._utils.checks import warn
from cpbart._utils.hashing import mixed
from cpbart._utils.types import Floats, Mask, Positions

# A response is common if this share of the distinct rows holds it, as an atom or a class does.
_COMMON_SHARE = 0.02
# Fewer copies than these shares of the rows do no harm. Those of a common response do less, since
# each has a latent score of its own.
_HARMLESS_RARE, _HARMLESS_COMMON = 0.05, 0.2
# How much likelier a tie may be between rows of the same covariates, just from knowing those.
_SIGNAL_ALLOWANCE = 10
_MAX_COUNTED_VALUES = 100


def effective_weights(codes: Codes, y: np.ndarray, weights: Floats | None) -> Floats | None:
    """New weights for the rows, with 0 for a copy that is merged into its first row.

    `y` need only be equal where the responses are.
    """
    if weights is None and len(np.unique(y)) > (1 - _HARMLESS_RARE) * len(y):
        return None
    cells = _Cells(codes, y)
    if weights is not None and _count_trials(cells, weights):
        return weights

    is_copy = cells.are_copies(np.ones(len(y)))[cells.of_row]
    if weights is None and not is_copy.any():
        return None
    given = np.ones(len(y)) if weights is None else weights / weights.max()
    merged = np.where(is_copy, 0.0, given)
    merged[cells.first_row] += np.bincount(cells.of_row, given * is_copy)
    n_left = np.count_nonzero(merged)
    if n_left < len(y) / 4:
        warn(
            f"Most rows are exact copies of others, so the {len(y):,} rows count as {n_left:,}. If "
            "each is an observation in its own right, pass weighting='counts'."
        )
    # Where only some responses can show their copies, the others were copied as often.
    telling = merged[is_copy] if is_copy.any() else merged
    merged *= telling.sum() / np.square(telling).sum()
    return np.where(np.abs(merged - 1) < 1e-9, 1.0, merged)


def _count_trials(cells: "_Cells", weights: Floats) -> bool:
    """Whether the rows that whole weights stand for would be left as they are."""
    if (weights != np.round(weights)).any():
        return False
    if weights.sum() - cells.n_cells < _HARMLESS_RARE * weights.sum():
        return True
    # A table of counts lists a case once. A survey lists each person, with a large weight.
    is_survey = weights.min() > 1 and cells.n_cells < len(weights) / 2
    has_few_values = cells.n_values <= _MAX_COUNTED_VALUES
    return has_few_values and not is_survey and not cells.are_copies(weights).any()


def _numbered(keys: np.ndarray) -> Positions:
    return np.unique(keys, return_inverse=True)[1]


class _Cells:
    """The distinct rows. Each is a pattern of binned covariates with a value of the response."""

    def __init__(self, codes: Codes, y: np.ndarray) -> None:
        self._codes = codes
        key = np.zeros(len(y), np.uint64)
        factors = mixed(np.arange(len(codes)))
        for column, factor in zip(codes, factors, strict=True):
            key += column * factor
        pattern = _numbered(key)
        value = _numbered(y)
        self.n_values = int(value.max()) + 1
        _, self.first_row, self.of_row = np.unique(
            pattern * self.n_values + value, return_index=True, return_inverse=True
        )
        self.n_cells = len(self.first_row)
        self._pattern = pattern[self.first_row]
        self._value = value[self.first_row]

    def are_copies(self, counts: Floats) -> Mask:
        """For each cell, whether its rows are too many for chance. A row counts `counts` times."""
        size = np.bincount(self.of_row, counts)
        total = size.sum()
        in_pattern = np.bincount(self._pattern, size)[self._pattern]
        with_value = np.bincount(self._value, size)[self._value]
        if in_pattern[0] == total:
            return np.zeros(self.n_cells, bool)  # with one pattern, the marginal is all there is
        n_alike = np.bincount(self._value)[self._value]
        is_common = (n_alike > 1) & (n_alike >= _COMMON_SHARE * self.n_cells)
        is_common |= self.n_values <= 10

        # Each row's companions are the other rows of its pattern. By chance they would share
        # its response about as often as the rows of other patterns do.
        pairs = size * (in_pattern - 1)
        ties = size * (size - 1)
        chance_ties = pairs * (with_value - size) / (total - in_pattern)
        rare = ~is_common
        rare_are_copies = ties[rare].sum() > _SIGNAL_ALLOWANCE * chance_ties[rare].sum()

        # A common response ties anyway, so there the sign is that companions never differ.
        differing = (pairs - ties)[is_common].sum()
        chance_differing = (pairs - chance_ties)[is_common].sum()
        common_are_copies = differing < 0.1 * chance_differing and not self._is_coarse(counts)

        are_copies = np.where(is_common, common_are_copies, rare_are_copies)
        repeats = (size - 1) * are_copies / total
        does_harm = repeats[rare].sum() >= _HARMLESS_RARE or repeats.sum() >= _HARMLESS_COMMON
        return are_copies & does_harm

    def _is_coarse(self, counts: Floats) -> bool:
        """Whether the columns have so few values that their patterns recur by chance."""

        def collision(labels: np.ndarray) -> float:
            return float(np.square(np.bincount(labels, counts) / counts.sum()).sum())

        by_column = np.array([collision(column) for column in self._codes])
        observed = collision(self._pattern[self.of_row])
        return by_column.min() > 1 / 30 and by_column.prod() > observed / 4

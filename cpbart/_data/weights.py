"""How much each row counts, when weights and copies are not taken literally.

A posterior that is shown copies of a row, which the trees can isolate, answers by removing the
noise. Such copies are therefore merged into weights, and weights are scaled to add up to Kish's
effective sample size, (Σw)² / Σw². Rows that tie by chance are no copies, and neither are the
subjects that a frequency table counts.
"""

import numpy as np
from scipy.special import pdtr

from cpbart._data.rows import Codes
from cpbart._utils.arrays import mixed
from cpbart._utils.checks import warn
from cpbart._utils.types import Floats, Mask, Positions

# With this share of the rows, a band is an eighth wider. A greater loss is worth a warning.
_NOTABLE_SHARE = 0.8
# A response is common if this share of the distinct rows holds it, as an atom or a class does.
_COMMON_SHARE = 0.02
# Fewer copies than these shares of the rows do no harm. Those of a common response do less, since
# each has a latent score of its own.
_HARMLESS_RARE, _HARMLESS_COMMON = 0.05, 0.2
# Rows are copies if their patterns are mixed less often than this, relative to chance. A strong
# signal alone can make a common response agree within patterns, so there the bar is lower.
_MIXED_RARE, _MIXED_COMMON = 0.3, 0.1
_FALSE_ALARM = 0.01
_FEW_VALUES = 30  # as of a rating or a small count


def relative_weights(weights: Floats, telling: Mask | slice = slice(None)) -> Floats:
    """Scaled so that those of the `telling` rows add up to their effective sample size."""
    weights = weights / weights.max()
    weights *= weights[telling].sum() / np.square(weights[telling]).sum()
    return np.where(np.abs(weights - 1) < 1e-9, 1.0, weights)


def effective_weights(codes: Codes, y: np.ndarray, weights: Floats | None) -> Floats | None:
    """New weights for the rows, with 0 for a copy that is merged into its first row.

    `y` need only be equal where the responses are.
    """
    if weights is None and len(np.unique(y)) > (1 - _HARMLESS_RARE) * len(y):
        return None
    cells = _Cells(codes, y)
    given = np.ones(len(y)) if weights is None else weights
    doubt = None
    if weights is not None and (weights == np.round(weights)).all() and weights.max() > 1:
        are_counts, is_plain = _read_whole_weights(cells, weights)
        doubt = None if is_plain else _either_kind(weights, are_counts)
        if are_counts:
            if doubt:
                warn(doubt)
            return weights

    counted = scaled = relative_weights(given)
    if cells.has_copies(np.ones(len(y))):
        is_alone = ~cells.is_mixed[cells.of_row]
        merged = np.where(is_alone, 0.0, given)
        merged[cells.first_row] += np.bincount(cells.of_row, given * is_alone)
        # The rows of mixed patterns cannot show their copies, but were copied as often.
        counted = relative_weights(merged, is_alone)
    if counted.sum() < _NOTABLE_SHARE * scaled.sum():
        warn(
            f"Many rows are exact copies of others, so they are merged, and the {len(y):,} rows "
            f"count as {counted.sum():,.0f}. If each is an observation in its own right, pass "
            "weighting='counts', or weighting='relative' if sample_weight counts nothing."
        )
    elif doubt:
        warn(doubt)
    return None if weights is None and counted is scaled else counted


def _read_whole_weights(cells: "_Cells", weights: Floats) -> tuple[bool, bool]:
    """Whether they count subjects, and whether that is beyond doubt."""
    if weights.sum() - cells.n_cells < _HARMLESS_RARE * weights.sum():
        return True, True
    # Of real counts over many kinds of row, some are 1. A survey's weights are all large.
    has_ones = bool(weights.min() == 1)
    if cells.has_copies(weights):
        return False, not has_ones
    if cells.is_tabulated():
        return True, True
    # Only a response of few values, as a life table has, repeats itself exactly.
    has_few_values = cells.n_values <= max(_FEW_VALUES, len(weights) / 2)
    return has_ones and (has_few_values or cells.n_patterns == 1), False


def _either_kind(weights: Floats, are_counts: bool) -> str | None:
    """The warning for weights that could be of either kind, if that matters."""
    as_counts = weights.sum()
    as_relative = relative_weights(weights).sum()
    if as_relative >= _NOTABLE_SHARE * as_counts:
        return None
    return (
        "sample_weight holds whole numbers. They may count observations, which makes "
        f"{as_counts:,.0f} rows, or give relative importance as in a survey, which makes "
        f"{as_relative:,.0f}. They are read as {'counts' if are_counts else 'relative'}. Say which "
        "they are, with weighting='counts' or weighting='relative'."
    )


def _numbered(keys: np.ndarray) -> Positions:
    return np.unique(keys, return_inverse=True)[1]


def _collision(labels: np.ndarray, counts: Floats | None = None) -> float:
    """The probability that two different rows have the same label."""
    sizes = np.bincount(labels, counts)
    total = sizes.sum()
    return float(sizes @ (sizes - 1.0) / max(total * (total - 1.0), 1))


class _Cells:
    """The distinct rows. Each is a pattern of binned covariates with a value of the response.

    A pattern is *mixed* if its rows have several responses. The trees cannot part those rows, so
    they show the noise.
    """

    def __init__(self, codes: Codes, y: np.ndarray) -> None:
        self._codes = codes
        key = np.zeros(len(y), np.uint64)
        factors = mixed(np.arange(len(codes)))
        for column, factor in zip(codes, factors, strict=True):
            key += column * factor
        pattern = _numbered(key)
        value = _numbered(y)
        self.n_patterns = int(pattern.max()) + 1
        self.n_values = int(value.max()) + 1
        _, self.first_row, self.of_row = np.unique(
            pattern * self.n_values + value, return_index=True, return_inverse=True
        )
        self.n_cells = len(self.first_row)
        self._pattern = pattern[self.first_row]
        self._value = value[self.first_row]
        self.is_mixed = np.bincount(self._pattern)[self._pattern] > 1  # by cell

    def is_tabulated(self) -> bool:
        """Whether no cell is listed twice, although a list of individuals would repeat some."""
        n = len(self.of_row)
        n_by_chance = n * (n - 1) / 2 * _collision(self._pattern) * _collision(self._value)
        # Five would be missed once in 150 lists. A small table cannot hold five.
        return self.n_cells == n and n_by_chance >= min(5, n / 10)

    def has_copies(self, counts: Floats) -> bool:
        """Whether the trees could isolate enough repeated rows to do harm.

        A row counts `counts` times.
        """
        size = np.bincount(self.of_row, counts)
        n_alike = np.bincount(self._value)[self._value]
        is_common = (n_alike > 1) & (n_alike >= _COMMON_SHARE * self.n_cells)
        is_common |= self.n_values <= 10
        repeats = (size - 1) * ~self.is_mixed / size.sum()
        of_rare_values = repeats[~is_common].sum() >= _HARMLESS_RARE
        if not of_rare_values and (repeats.sum() < _HARMLESS_COMMON or self._is_coarse(counts)):
            return False

        # By chance, a pattern of k rows is mixed with probability 1 − Σ pᵥᵏ.
        in_pattern = np.bincount(self._pattern, size)
        shares, n_values = np.unique(np.bincount(self._value, size), return_counts=True)
        sizes, size_of = np.unique(in_pattern, return_inverse=True)
        by_chance = np.array([1 - n_values @ (shares / size.sum()) ** k for k in sizes])[size_of]
        n_mixed = len(np.unique(self._pattern[self.is_mixed]))
        bar = _MIXED_RARE if of_rare_values else _MIXED_COMMON
        return bool(
            size[self.is_mixed].sum() < bar * (in_pattern @ by_chance)
            and pdtr(n_mixed, by_chance.sum()) < _FALSE_ALARM
        )

    def _is_coarse(self, counts: Floats) -> bool:
        """Whether the columns have so few values that their patterns recur by chance.

        That is so if none has over about 30, and independent columns would give a quarter of the
        recurrences that there are.
        """

        def recurrence(labels: np.ndarray) -> float:
            return float(np.square(np.bincount(labels, counts) / counts.sum()).sum())

        by_column = np.array([recurrence(column) for column in self._codes])
        observed = recurrence(self._pattern[self.of_row])
        return by_column.min() > 1 / 30 and by_column.prod() > observed / 4

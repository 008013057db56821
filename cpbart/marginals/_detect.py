"""What the responses say about their own support: its bounds and its atoms."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from cpbart._utils.types import Floats
from cpbart.marginals._sample import Sample

_NEIGHBOURS = 10
_FEW_VALUES = 30


def tied_values(sample: Sample) -> Floats:
    """Values tied far more often than their neighbours, so not by rounding alone."""
    ties = sample.ties
    n_rows = sample.ties.sum()
    few_values = len(ties) <= min(_FEW_VALUES, n_rows / 10)
    if few_values and (ties == 1).sum() <= 0.02 * n_rows and np.median(ties) > 2:
        return sample.values
    least = np.full(len(ties), max(8, 0.005 * n_rows))
    # A floor or a cap is likelier than a spike in the middle.
    least[[0, -1]] = max(3, 0.0005 * n_rows)
    candidates = np.flatnonzero(ties >= least)
    padded = np.pad(ties.astype(float), _NEIGHBOURS, constant_values=np.nan)
    around = np.delete(sliding_window_view(padded, 2 * _NEIGHBOURS + 1)[candidates], _NEIGHBOURS, 1)
    if len(ties) < 2 or not candidates.size:
        return sample.values[candidates]
    usual = np.nanmedian(around, axis=1)
    # Duplicated rows and rounding raise every value's ties; three Poisson deviations allow for it.
    standing_out = ties[candidates] >= np.maximum(3 * usual, usual + 3 * np.sqrt(usual) - 1)
    return sample.values[candidates[standing_out]]


def seen_bounds(sample: Sample, atoms: Floats) -> Floats:
    """Zero for a response of one sign, one for proportions, and an atom at either end."""
    least, most = sample.values[[0, -1]]
    lower = 0.0 if least >= 0 else -np.inf
    upper = 0.0 if most <= 0 else 1.0 if least >= 0 and 0.5 < most <= 1 else np.inf
    if len(atoms) < len(sample.values):
        lower = least if least in atoms else lower
        upper = most if most in atoms else upper
    return np.array([lower, upper])

"""Checks of arguments and of optional dependencies, with errors that name them."""

import warnings
from collections.abc import Iterable
from importlib import import_module
from numbers import Integral, Real
from pathlib import Path
from sys import _getframe
from types import FrameType, ModuleType
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike

from cpbart._utils.types import Floats, Foreign, Seed

Choice = TypeVar("Choice")

MAX_RESPONSE = 1e150
MAX_WEIGHT = 1e9


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn at the first line outside this package."""
    package = str(Path(__file__).parent.parent)
    level = 1
    frame: FrameType | None = _getframe()
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame = frame.f_back
        level = level + 1
    warnings.warn(message, category, stacklevel=level)


def whole_number(value: Foreign, name: str, least: int, most: int | None = None) -> int:
    is_whole = isinstance(value, (int, Integral)) and not isinstance(value, bool)
    if not is_whole or value < least or (most is not None and value > most):
        limits = f"of at least {least}" if most is None else f"from {least} to {most:,}"
        raise ValueError(f"{name} must be a whole number {limits}; got {value!r}.")
    return int(value)


def number(
    value: Foreign, name: str, least: float, most: float, *, strictly: bool = False
) -> float:
    is_number = isinstance(value, Real) and not isinstance(value, bool)
    if not is_number or not (least < value < most if strictly else least <= value <= most):
        between = "strictly between" if strictly else "between"
        raise ValueError(
            f"{name} must be a number {between} {least:g} and {most:g}; got {value!r}."
        )
    return float(value)


def one_of(value: Choice, name: str, choices: Iterable[object]) -> Choice:
    choices = list(choices)
    if not isinstance(value, str | bool | np.bool_) or value not in choices:
        raise ValueError(f"{name} must be one of {choices}; got {value!r}.")
    return value


def as_list(labels: Foreign) -> list[Foreign]:
    """One label of a column stands for a list of it."""
    return [labels] if isinstance(labels, str) or not isinstance(labels, Iterable) else list(labels)


def floats(values: Foreign, name: str) -> Floats:
    """An array of any shape. Masked entries become NaN."""
    try:
        array = np.asarray(values)
        if array.dtype.kind == "c":
            raise ValueError("Complex data not supported")
        if array.dtype.kind in "mM":
            raise ValueError("convert dates and durations to numbers first")
        array = array.astype(float, copy=False)
    except (TypeError, ValueError, OverflowError) as error:
        raise ValueError(f"{name} must hold real numbers, none missing: {error}.") from error
    if np.ma.is_masked(values):
        return np.where(np.ma.getmaskarray(values), np.nan, array)
    return array


def is_numeric(value: Foreign) -> bool:
    """Whether it is a number, or numbers of one shape."""
    try:
        return np.asarray(value).dtype.kind in "biuf"
    except ValueError:
        return False


def points(values: ArrayLike, name: str) -> Floats:
    array = floats(values, name)
    if np.isnan(array).any():
        raise ValueError(f"{name} contains NaN.")
    return array


def levels(values: ArrayLike, name: str) -> Floats:
    array = floats(values, name)
    outside = ~((array >= 0) & (array <= 1))
    if outside.any():
        raise ValueError(f"{name} must lie between 0 and 1; got {array[outside].flat[0]}.")
    return array


def quantile_levels(quantiles: ArrayLike) -> Floats:
    """One level, or a list of them."""
    array = levels(quantiles, "quantiles")
    if array.ndim > 1 or not array.size:
        raise ValueError(f"quantiles must be a list of levels; got shape {array.shape}.")
    return array


def response(y: Foreign, name: str = "y") -> Floats:
    """One finite number for each of at least one row."""
    array = floats(y, name)
    if array.ndim != 1:
        raise ValueError(f"{name} should be a 1d array, one value a row; got shape {array.shape}.")
    if not array.size:
        raise ValueError(f"{name} has no rows.")
    bad = np.flatnonzero(~(np.abs(array) <= MAX_RESPONSE))
    if bad.size:
        first = array[bad[0]]
        what = "NaN" if np.isnan(first) else "infinity" if np.isinf(first) else "a value over 1e150"
        raise ValueError(f"{name} contains {what}: {bad.size:,} such, the first at row {bad[0]}.")
    return array


def sample_weights(sample_weight: Foreign, n_rows: int) -> Floats | None:
    if sample_weight is None:
        return None
    weights = floats(sample_weight, "sample_weight")
    weights = np.full(n_rows, weights) if weights.ndim == 0 else response(weights, "sample_weight")
    if len(weights) != n_rows:
        raise ValueError(f"sample_weight has {len(weights):,} values for {n_rows:,} rows.")
    if not ((weights >= 0) & (weights <= MAX_WEIGHT)).all():
        raise ValueError(f"sample_weight must not be negative, or above {MAX_WEIGHT:g}.")
    if not weights.any():
        raise ValueError("sample_weight is zero for every row; at least one weight must be above.")
    return weights


def generator(random_state: Seed) -> np.random.Generator:
    if isinstance(random_state, np.random.RandomState):
        return np.random.default_rng(random_state.randint(2**32, size=4, dtype=np.uint32))
    try:
        return np.random.default_rng(random_state)
    except (TypeError, ValueError) as error:
        raise ValueError(
            "random_state must be None, a whole number of at least 0, a Generator or a "
            f"RandomState; got {random_state!r}."
        ) from error


def require(module: str, extra: str, requirement: str) -> ModuleType:
    try:
        return import_module(module)
    except ImportError as error:
        raise ImportError(
            f"This needs {requirement}. Install it with `python -m pip install {requirement}`, "
            f'or with `python -m pip install ".[{extra}]"` in a clone of cpbart.'
        ) from error

"""Rising maps of the columns, so that a kernel's distance means the same all along each one.

A column with a long tail is first logged. It is then cut into a few pieces, whose slopes the
evidence chooses.
"""

import numpy as np

from cpbart._utils.types import Constants, Floats

_N_PIECES = 4
MAX_SD = 5.0  # a column is clipped at this many standard deviations
_LONG_TAILED, _EVEN_ENOUGH = 1.0, 0.7  # skewnesses; the second is that of a gamma of shape 8
_FEW_VALUES = 6  # the pieces alone can space so few
_MAX_AT_END = 0.5  # a column that is mostly 0 has no tail to tame, and a log would blur its values
_UNIT_LEVELS = [0.9, 0.5, 0.2, 0.05]  # quantiles at which log(1 + d / unit) bends, mildest first
_FAINTEST = 1e-11  # of the largest variance; single precision leaves 1e-14 where there is none
_ROWS_PER_DIRECTION = 4  # with more directions, the fainter ones would be those of the noise


def learn_logs(x: Floats) -> Constants:
    """For standardised columns: which are logged and how, and the ends of their pieces."""
    logs = np.transpose([_log_of(column) for column in x.T])
    constants = {"logs": logs, "log_moments": np.outer([0, 1], np.ones(x.shape[1]))}
    is_logged = logs[0] != 0
    values = _logged(logs, x)[:, is_logged]
    constants["log_moments"][:, is_logged] = values.mean(axis=0), values.std(axis=0)
    cuts = np.quantile(tamed(constants, x), np.linspace(0, 1, _N_PIECES + 1), axis=0)
    cuts[0], cuts[-1] = -MAX_SD, MAX_SD
    return constants | {"cuts": cuts}


def _skewness(values: Floats) -> float:
    centred = values - values.mean()
    return float(np.mean(centred**3) / np.mean(centred**2) ** 1.5)


def _log_of(column: Floats) -> tuple[float, float, float]:
    """The side of its long tail, or 0 for none; its other end; and the unit of the mildest log."""
    if len(np.unique(column)) <= _FEW_VALUES or abs(skewness := _skewness(column)) < _LONG_TAILED:
        return 0, 0, 1
    side = np.sign(skewness)
    end = column.min() if side > 0 else column.max()
    distances = np.abs(column - end)
    if np.mean(distances == 0) > _MAX_AT_END:
        return 0, 0, 1
    units = np.quantile(distances[distances > 0], _UNIT_LEVELS)
    left = np.array([abs(_skewness(np.log1p(distances / unit))) for unit in units])
    return side, end, units[np.argmin(np.maximum(left, _EVEN_ENOUGH))]


def _logged(logs: Floats, x: Floats) -> Floats:
    x = x.astype(float)
    is_logged = logs[0] != 0
    side, end, unit = logs[:, is_logged]
    x[:, is_logged] = side * np.log1p(np.maximum(side * (x[:, is_logged] - end), 0) / unit)
    return x


def tamed(constants: Constants, x: Floats) -> Floats:
    """The columns with their long tails logged, standardised again and clipped."""
    mean, sd = constants["log_moments"]
    return ((_logged(constants["logs"], x) - mean) / sd).clip(-MAX_SD, MAX_SD)


def pieces(x: Floats, cuts: Floats) -> Floats:
    """By (row, piece, column): how far each value has come along each piece, from the middle."""
    middle = cuts[len(cuts) // 2]
    return x[:, None].clip(cuts[:-1], cuts[1:]) - middle.clip(cuts[:-1], cuts[1:])


def warped(constants: Constants, x: Floats) -> Floats:
    """What the kernel sees of standardised columns."""
    return (pieces(tamed(constants, x), constants["cuts"]) * constants["slopes"]).sum(axis=1)


def learn_directions(x: Floats) -> Constants:
    """The map from standardised columns to their principal components, each of the same size."""
    variances, directions = np.linalg.eigh(x.T @ x / len(x))
    is_kept = variances > _FAINTEST * variances[-1]
    is_kept[: -max(len(x) // _ROWS_PER_DIRECTION, 1)] = False
    directions = directions[:, is_kept] / np.sqrt(variances[is_kept])
    return {"directions": directions, "furthest": np.abs(x @ directions).max(axis=0)}


def whitened(constants: Constants, x: Floats) -> Floats:
    """A new row that breaks the columns' collinearity would lie far out, so it is clipped."""
    directions = constants["directions"]
    return (x @ directions).clip(-MAX_SD, MAX_SD) / np.sqrt(directions.shape[1])


def overreach(constants: Constants, x: Floats) -> Floats:
    """In the unit of `whitened`, how far each row lies past both its clip and the training rows."""
    excess = np.abs(x @ constants["directions"]) - np.maximum(constants["furthest"], MAX_SD)
    return np.sqrt(np.mean(np.maximum(excess, 0) ** 2, axis=1))

"""The smooth term: a Gaussian process, as features at some knots and a local part."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from cpbart._sampler.terms import Effect, TermData
from cpbart._utils.checks import whole_number
from cpbart._utils.coding import coded, learn_coding
from cpbart._utils.parameters import HasParameters
from cpbart._utils.public import public
from cpbart._utils.types import Constants, Floats, Foreign
from cpbart.terms._basis import Basis
from cpbart.terms._kernel import Kernel, squared_distances
from cpbart.terms._local import LocalProcess, keys_of, learn_local
from cpbart.terms._metric import KERNEL_CONSTANTS, MAX_ROWS_OF_ONE_KERNEL, learn_kernel
from cpbart.terms._warp import MAX_SD, learn_directions, learn_logs, overreach, warped, whitened

_MAX_LEVELS = 30
_MAX_COLUMNS = 250  # M has their square to learn
#: Of a larger table the term learns from a sample, and has no local part. That part has a
#: coefficient for each row in every draw, so this many take 40 MB in a chain.
MAX_ROWS = 10_000
_MOMENT_ROWS = 2500  # enough for the principal components of a few hundred features
_MAX_CELLS = 50_000_000  # rows times features; past it, there are fewer knots
# The features vary most at the knots. Were most rows knots, they could take up the noise, and
# without the local part new rows would get none of that spread.
_ROWS_PER_KNOT = 2
_ROWS_AT_ONCE = 2048
# Of a column's range: how far past it the process goes on. Were it flat from the last row, it would
# be as sure of every later one as of that row.
_REACH = 0.25
_LEAST_EIGENVALUE = 1e-9  # of the largest; rounding decides the eigenvectors below it
# A feature is dropped if all the rows would shrink its prior variance by under 3%, but 20 stay.
_MIN_INFORMATION, _MIN_FEATURES = 0.03, 20
# Of the variance that the knots leave. Where neighbours explain less, the local part is noise under
# another name, and would put each row's own noise into its effects.
_MIN_EXPLAINED = 0.04


@public("cpbart.terms")
@dataclass(frozen=True)
class Smooth(HasParameters):
    """A Gaussian process beside the trees, for what steps along the axes cannot fit.

    Its kernel adds a smooth part, a rough part and a trend, of columns that it first warps. All
    that is estimated once, before the chains, and then held fixed. It goes on past a column's
    training range for up to a quarter of that range, and is then flat.

    Parameters
    ----------
    columns : list of labels or positions, optional
        By default, every column but those of more than 30 levels. The trees see them too.
    n_knots : int, default=400
        The rank of the smooth part, which is also at most half the number of rows, and at most
        5,000. A sweep costs the number of rows times this.
    n_neighbours : int, default=20
        What the knots miss, each row learns from this many of its nearest training rows, up to
        100. That local part is left out with 0, if they would tell little, or past 10,000 rows.
        With it, the model holds the columns of every training row.

    Examples
    --------
    >>> model = CPBART(terms=[Smooth()], n_burn=50, n_draws=20, random_state=0).fit(X, y)
    >>> model.posterior_["smooth_scale"].shape
    (4, 20)
    """

    columns: Sequence[Foreign] | None = None
    n_knots: int = 400
    n_neighbours: int = 20

    def learn(self, data: TermData) -> Constants:
        """The coding and the warps of the columns, the kernel, the knots, and any sites."""
        return learn_smooth(self, data)

    def effects(self, constants: Constants, X: Floats) -> dict[str, Effect]:
        """The effect "smooth", unless every column is constant, and perhaps "neighbours"."""
        if "knots" not in constants:
            return {}
        raw_features = _raw_features_of_format_2 if "metric" in constants else _raw_features
        features = np.empty((len(X), constants["to_features"].shape[1]), np.float32)
        for start in range(0, len(X), _ROWS_AT_ONCE):
            rows = slice(start, start + _ROWS_AT_ONCE)
            raw = raw_features(constants, _standardised(constants, X[rows]))
            features[rows] = (raw - constants["centre"]) @ constants["to_features"]
        effects: dict[str, Effect] = {"smooth": Basis(features)}
        if "sites" in constants:
            x = warped(constants, _standardised(constants, X))
            effects["neighbours"] = LocalProcess(constants).effect(x)
        return effects


def learn_smooth(
    term: Smooth, data: TermData, other: Constants | None = None, *, is_pilot: bool = False
) -> Constants:
    """`other` is what another smooth term has learnt from the same data."""
    n_knots = whole_number(term.n_knots, "n_knots", 1, 5000)
    affordable = max(_MAX_CELLS // len(data.X), 50)
    n_neighbours = whole_number(term.n_neighbours, "n_neighbours", 0, 100)
    coding = learn_coding(data, _MAX_LEVELS, is_named=term.columns is not None, term="Smooth")
    if not coding["factors"].any():
        return coding

    # Rows in random order, each with a probability in proportion to its weight.
    with np.errstate(divide="ignore"):
        order = np.argsort(data.rng.standard_exponential(len(data.X)) / data.weights)
    n_rows = np.count_nonzero(data.weights)
    order = order[: min(MAX_ROWS, n_rows)]
    z = data.scores[order]
    weights = data.weights[order] if len(order) == n_rows else np.ones(len(order))
    constants = _strongest(coding, _standardised(coding, data.X[order]), z)
    reach = _REACH * constants["most"] - _REACH * constants["least"]
    constants |= {"least": constants["least"] - reach, "most": constants["most"] + reach}
    columns = _standardised(constants, data.X[order])
    constants |= learn_logs(columns) | learn_directions(columns)
    if other is not None and n_rows <= MAX_ROWS_OF_ONE_KERNEL:
        constants |= {name: other[name] for name in KERNEL_CONSTANTS}
    else:
        constants |= learn_kernel(constants, columns, z, weights, data.rng, is_pilot=is_pilot)
    kernel = Kernel.of(constants)

    x = warped(constants, columns)
    distinct = x[np.sort(np.unique(keys_of(x), return_index=True)[1])]
    constants["knots"] = distinct[: min(n_knots, affordable, max(len(x) // _ROWS_PER_KNOT, 2))]
    # With K = U Λ Uᵀ at the knots, the features K(x, knots) U Λ^(−1/2) have covariance K.
    knots = kernel.points(constants["knots"])
    eigenvalues, vectors = np.linalg.eigh(kernel.smooth(knots, knots))
    kept = eigenvalues > _LEAST_EIGENVALUE * eigenvalues[-1]
    whitening = vectors[:, kept] / np.sqrt(eigenvalues[kept])
    constants |= _principal_features(constants, whitening, columns, data.weights.sum())
    constants["to_features"] = constants["to_features"][:, : affordable + x.shape[1]]
    if not (n_neighbours and len(order) == n_rows and len(distinct) > 1):
        return constants
    with_local = constants | {"whitening": whitening}
    with_local |= learn_local(with_local, x, n_neighbours, data.rng)
    is_useful = LocalProcess(with_local).explained_share(len(x)) > _MIN_EXPLAINED
    return with_local if is_useful else constants


def trend_left_out(constants: Constants, X: Floats) -> Floats:
    """By row, the prior standard deviation of what the trend's clip takes off, over the noise's.

    It is 0 unless columns that moved together in training part in that row.
    """
    if "furthest" not in constants:
        return np.zeros(len(X))
    _, rough, _, trend, noise = constants["variances"]
    return np.sqrt(trend / (rough + noise)) * overreach(constants, _standardised(constants, X))


def _standardised(coding: Constants, X: Floats) -> Floats:
    return coded(coding, X, within_range=True).astype(float)


def _strongest(coding: Constants, x: Floats, z: Floats) -> Constants:
    """The coded columns that vary; of too many, those whose value or square goes most with z."""
    x = x.clip(-MAX_SD, MAX_SD)
    centred = z - z.mean()
    strength = np.zeros(x.shape[1])
    for power in (x, x * x):
        strength += (centred @ power) ** 2 / np.maximum(power.var(axis=0), 1e-12)
    strength[coding["factors"] == 0] = -1
    count = min(_MAX_COLUMNS, np.count_nonzero(coding["factors"]))
    chosen = np.sort(np.argsort(-strength, kind="stable")[:count])
    return {name: array[chosen] for name, array in coding.items()}


def _principal_features(
    constants: Constants, whitening: Floats, columns: Floats, n_rows: float
) -> Constants:
    """The map from the `_raw_features` to their principal components, the largest first."""
    linear_variance, whitened_variance, noise_variance = constants["variances"][2:]
    p, n_directions = constants["directions"].shape
    of_trends = np.repeat([linear_variance / p, whitened_variance], [p, n_directions])
    to_features = block_diag(whitening, np.diag(np.sqrt(of_trends)))
    raw = _raw_features(constants, columns[:_MOMENT_ROWS])
    # The trees hold the intercept, and what is constant here would only swell the link.
    features = (raw - raw.mean(axis=0)) @ to_features
    variances, rotation = np.linalg.eigh(features.T @ features / len(raw))
    # Some are too small for all the rows to learn anything of.
    is_useful = variances * n_rows > _MIN_INFORMATION * noise_variance
    is_useful[-_MIN_FEATURES:] = True
    return {
        "centre": raw.mean(axis=0),
        "to_features": to_features @ rotation[:, is_useful][:, ::-1],
    }


def _raw_features(constants: Constants, columns: Floats) -> Floats:
    kernel = Kernel.of(constants)
    x = warped(constants, columns)
    to_knots = kernel.smooth(kernel.points(x), kernel.points(constants["knots"]))
    return np.hstack([to_knots, x, whitened(constants, columns)])


def _raw_features_of_format_2(constants: Constants, columns: Floats) -> Floats:
    """A model from such a file has one Matérn-3/2 kernel, and knots that are in its metric."""
    x = columns.clip(-MAX_SD, MAX_SD)
    distances = np.sqrt(3 * squared_distances(x @ constants["metric"], constants["knots"]))
    return np.hstack([(1 + distances) * np.exp(-distances), x])

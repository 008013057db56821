"""Random intercepts and slopes."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cpbart._sampler.terms import BoundTerm, Effect, TermData
from cpbart._utils.arrays import mixed
from cpbart._utils.checks import as_list
from cpbart._utils.coding import IS_MISSING, coded, learn_coding
from cpbart._utils.parameters import HasParameters
from cpbart._utils.public import public
from cpbart._utils.types import Constants, Floats, Foreign
from cpbart.terms._group_effects import CorrelatedEffect, GroupEffect, in_own_units

_MAX_LEVELS = 12  # of a slope's column; the covariance of more has too many parameters to learn


@public("cpbart.terms")
@dataclass(frozen=True)
class Groups(HasParameters):
    """A random intercept for each group, and perhaps random slopes.

    A new group gets the spread between the groups. ``posterior_`` holds the effects under the
    name of the column, in the order of its sorted labels, and their standard deviation under
    ``"<name>_scale"``. A slope is named ``"<name>:<column>"``, and is for one standard deviation
    of that column; the intercepts are then those at its mean. ``"<name>_correlation"`` holds the
    correlations of the intercept and the slopes. For crossed groups, give a term for each.

    Parameters
    ----------
    by : label, position, or a list of them
        The grouping column, which the trees do not see. With a list, each combination is a
        group: ``["school", "class"]`` nests classes whose labels repeat between schools.
    slopes : list of labels or positions, optional
        Columns whose effect differs between the groups. One of three to twelve levels has a
        slope for each, named ``"<name>:<column>=<level>"``.

    Examples
    --------
    >>> table = np.c_[np.arange(100) % 10, X]
    >>> model = CPBART(terms=[Groups(0)], n_burn=50, n_draws=20, random_state=0).fit(table, y)
    >>> model.posterior_["x0"].shape
    (4, 20, 10)
    """

    by: Foreign
    slopes: Sequence[Foreign] | None = None

    @property
    def group_columns(self) -> list[Foreign]:
        """The columns of `by`."""
        return self.by if isinstance(self.by, list) else [self.by]

    @property
    def hidden_columns(self) -> list[Foreign]:
        """The columns of `by`."""
        return self.group_columns

    @property
    def columns(self) -> list[Foreign]:
        """The columns of `by`, and then those of `slopes`."""
        return [*self.group_columns, *([] if self.slopes is None else as_list(self.slopes))]

    def learn(self, data: TermData) -> Constants:
        """The labels of the groups, and the mean and the scale of each slope's column."""
        n_labels = len(self.group_columns)
        if not n_labels:
            raise ValueError("Groups needs a column to group by.")
        keys, first_rows = np.unique(_keys(data.X[:, :n_labels]), return_index=True)
        order = np.lexsort(data.X[first_rows, :n_labels].T[::-1])
        name = "/".join(data.names[:n_labels])
        slopes = TermData(
            data.X[:, n_labels:],
            data.names[n_labels:],
            data.levels[n_labels:],
            data.scores,
            data.weights,
            data.rng,
        )
        for column, levels in zip(slopes.names, slopes.levels, strict=True):
            if levels is not None and len(levels) > _MAX_LEVELS:
                raise ValueError(
                    f"A slope of Groups takes at most {_MAX_LEVELS} levels, and {column!r} has "
                    f"{len(levels):,}. Add the term Groups({[*data.names[:n_labels], column]})."
                )
        coding = learn_coding(slopes, _MAX_LEVELS, is_named=True, term="Groups")
        chosen = (coding["sources"][:, 1] != IS_MISSING) & (coding["factors"] > 0)
        coding = {key: array[chosen] for key, array in coding.items()}
        names = [name]
        for column, level in coding["sources"].tolist():
            levels = slopes.levels[column] or []
            which = f"={levels[level]}" if len(levels) > 2 else ""
            names.append(f"{name}:{slopes.names[column]}{which}")
        constants = {
            **coding,
            "keys": keys,
            "numbers": np.argsort(order),
            "labels": data.X[first_rows[order], :n_labels],
            "names": np.array(names),
        }
        if chosen.any():
            features = _features(coding, slopes.X)
            constants["moments"] = (features.T * data.weights) @ features / data.weights.sum()
        return constants

    def effects(self, constants: Constants, X: Floats) -> dict[str, Effect]:
        """One effect, which holds the intercepts and any slopes."""
        n_labels = len(self.group_columns)
        keys = _keys(X[:, :n_labels])
        known = constants["keys"]
        at = np.searchsorted(known, keys).clip(0, len(known) - 1)
        groups = np.where(known[at] == keys, constants["numbers"][at], -1)
        names = constants["names"].tolist()
        features = _features(constants, X[:, n_labels:])
        if "moments" in constants:
            moments = constants["moments"]
            return {names[0]: CorrelatedEffect(groups, keys, len(known), features, moments)}
        # In a file of format 2, each slope is an effect with a prior of its own.
        effects: dict[str, Effect] = {names[0]: GroupEffect(groups, keys, len(known), None)}
        for k in np.flatnonzero(constants["factors"]).tolist():
            effects[names[k + 1]] = GroupEffect(groups, keys, len(known), features[:, k + 1].copy())
        return effects


def _has_correlated_slopes(bound: BoundTerm) -> bool:
    return isinstance(bound.term, Groups) and "moments" in bound.constants


def effect_names(bound: BoundTerm) -> list[str]:
    """Of any term, as they are in ``posterior_``."""
    if not _has_correlated_slopes(bound):
        return list(bound.names.values())
    ((own, name),) = bound.names.items()
    return [name + each.removeprefix(own) for each in bound.constants["names"].tolist()]


def reported_draws(bound: BoundTerm, records: dict[str, Floats]) -> dict[str, Floats]:
    """Correlated intercepts and slopes, from the coefficients that the sampler keeps."""
    if not _has_correlated_slopes(bound):
        return {}
    names = effect_names(bound)
    effects, covariances = in_own_units(
        records[names[0]], records[f"{names[0]}_scale"], bound.constants["moments"]
    )
    scales = np.sqrt(np.einsum("...kk->...k", covariances))
    draws = {f"{names[0]}_correlation": covariances / scales[..., None] / scales[..., None, :]}
    for k, name in enumerate(names):
        draws |= {name: effects[..., k], f"{name}_scale": scales[..., k]}
    return draws


def _features(coding: Constants, X: Floats) -> Floats:
    """A 1 for the intercept, and then the slopes' columns, by (row, feature)."""
    return np.ascontiguousarray(np.c_[np.ones(len(X)), coded(coding, X, within_range=False)])


def _keys(labels: Floats) -> np.ndarray:
    """One number for each combination of labels. Missing values are a label like any other."""
    bits = np.where(np.isnan(labels), np.nan, labels + 0.0).view(np.uint64)
    return mixed(*bits.T)

"""Random intercepts and slopes."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy.special import ndtri

from cpbart._native.regression import scan_groups
from cpbart._sampler.term_protocol import Effect, TermData
from cpbart._utils.hashing import mixed
from cpbart._utils.parameters import HasParameters
from cpbart._utils.public import public
from cpbart._utils.types import Floats, Foreign, State
from cpbart.terms._basis import split_precisions
from cpbart.terms._coding import coded, learn_coding


@public("cpbart.terms")
@dataclass(frozen=True)
class Groups(HasParameters):
    """A random intercept for each group, and perhaps random slopes.

    A new group gets the spread between the groups. ``posterior_`` holds the effects under the
    name of the column, in the order of its sorted labels, and their standard deviation under
    ``"<name>_scale"``. A slope is named ``"<name>:<column>"``, and is for one standard deviation
    of that column. For crossed groups, give a term for each.

    Parameters
    ----------
    by : label, position, or a list of them
        The grouping column, which the trees do not see. With a list, each combination is a
        group: ``["school", "class"]`` nests classes whose labels repeat between schools.
    slopes : list of labels or positions, optional
        Numeric columns whose slope differs between the groups.

    Examples
    --------
    >>> table = np.c_[np.arange(100) % 10, X]
    >>> model = CPBART(terms=[Groups(0)], n_burn=50, n_draws=20, random_state=0).fit(table, y)
    >>> model.posterior_["x0"].shape
    (4, 20, 10)
    """

    by: Foreign
    slopes: Sequence[Foreign] | None = field(default=None)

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
        slopes = [self.slopes] if isinstance(self.slopes, str | int) else self.slopes
        return [*self.group_columns, *([] if slopes is None else slopes)]

    def learn(self, data: TermData) -> State:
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
        coding = learn_coding(slopes, 2, is_named=True, term="A slope of Groups")
        # One coded column for each slope, without the indicators of gaps.
        chosen = np.unique(coding["sources"][:, 0], return_index=True)[1]
        coding = {key: array[chosen] for key, array in coding.items()}
        names = [name, *(f"{name}:{column}" for column in slopes.names)]
        return {
            **coding,
            "keys": keys,
            "numbers": np.argsort(order),
            "labels": data.X[first_rows[order], :n_labels],
            "names": np.array(names),
        }

    def effects(self, constants: State, X: Floats) -> dict[str, Effect]:
        """The intercepts, and then each slope."""
        n_labels = len(self.group_columns)
        keys = _keys(X[:, :n_labels])
        known = constants["keys"]
        at = np.searchsorted(known, keys).clip(0, len(known) - 1)
        groups = np.where(known[at] == keys, constants["numbers"][at], -1)
        names = constants["names"].tolist()
        effects: dict[str, Effect] = {names[0]: GroupEffect(groups, keys, len(known), None)}
        slopes = coded(constants, X[:, n_labels:], within_range=False)
        for k in np.flatnonzero(constants["factors"]).tolist():
            effects[names[k + 1]] = GroupEffect(
                groups, keys, len(known), slopes[:, k].astype(float)
            )
        return effects


def _keys(labels: Floats) -> np.ndarray:
    """One number for each combination of labels. Gaps are a label like any other."""
    bits = np.where(np.isnan(labels), np.nan, labels + 0.0).view(np.uint64)
    return mixed(*bits.T)


@dataclass(frozen=True)
class GroupEffect:
    """One coefficient for each group, times the row's value of a column if it is a slope."""

    groups: np.ndarray  # of each row; -1 for a new one
    keys: np.ndarray
    size: int
    slopes: Floats | None

    @property
    def variances(self) -> Floats:
        return np.ones(len(self.groups)) if self.slopes is None else self.slopes**2

    def draw(
        self,
        coefficients: Floats,
        residual: Floats,
        precisions: Floats | float,
        scale: float,
        rng: np.random.Generator,
    ) -> tuple[Floats, Floats]:
        """Each group's coefficient is N(S / P, 1 / P), with P = Σ w x² + 1 / scale²."""
        weights, precision = split_precisions(precisions)
        normals = rng.standard_normal(self.size)
        return scan_groups(
            self.groups, self.slopes, coefficients, residual, weights, precision, scale**-2, normals
        )

    def values(self, coefficients: Floats, scales: Floats) -> Floats:
        values = coefficients[:, self.groups].astype(float)
        is_new = self.groups < 0
        if is_new.any():
            # A draw from the prior that the group and the draw decide, so that it is the same for
            # all the group's rows, whichever other rows come with them.
            of_draw = mixed(np.ascontiguousarray(scales, float).view(np.uint64), range(len(scales)))
            uniforms = (mixed(of_draw[:, None], self.keys[is_new]) >> np.uint64(12)) + 0.5
            # The marginal took its mean and its spread from these J groups, which a new one then
            # misses by the factor √((J + 1) / (J − 1)).
            widening = np.sqrt((self.size + 1) / max(self.size - 1, 1))
            values[:, is_new] = widening * scales[:, None] * ndtri(uniforms / 2.0**52)
        return values if self.slopes is None else values * self.slopes

"""What the sampler asks of a term, and a term with its columns and what it has learnt."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol, Self, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike

from cpbart._data.rows import Rows
from cpbart._utils.public import public
from cpbart._utils.types import Constants, Floats, Foreign, Saved


@public("cpbart.terms")
@dataclass(frozen=True)
class TermData:
    """The training rows, as `Term.learn` sees them.

    Attributes
    ----------
    X : ndarray of shape (n_rows, n_columns)
        The term's columns, with NaN for a missing value. A date is in seconds from an origin of its
        own. A level is its position in ``levels``; in new rows, an unseen one is below 0.
    names : list of str
    levels : list
        For each column, the names of its levels, or None if it holds numbers.
    scores : ndarray of shape (n_rows,)
        The normal scores of the response; for an interval, its median.
    weights : ndarray of shape (n_rows,)
    rng : numpy.random.Generator

    Examples
    --------
    >>> data = TermData(X, ["a", "b", "c"], [None] * 3, y, np.ones(100), np.random.default_rng(0))
    >>> Linear().effects(Linear().learn(data), data.X)["linear"].size
    3
    """

    X: Floats
    names: list[str]
    levels: list[list[str] | None]
    scores: Floats
    weights: Floats
    rng: np.random.Generator


@public("cpbart.terms")
@runtime_checkable
class Effect(Protocol):
    """A function of some rows that is linear in its coefficients, which are ``N(0, scale²)``.

    The sampler learns the scale, since it moves the copula too. Chains share an effect, so it
    keeps no state. `Basis` is one that is ready-made.

    Examples
    --------
    >>> isinstance(Basis(X), Effect)
    True
    """

    @property
    def size(self) -> int:
        """The number of coefficients."""

    @property
    def variances(self) -> Floats:
        """The prior variance of each row's value at a scale of 1, of shape (n_rows,)."""

    def draw(
        self,
        coefficients: Floats,
        residual: Floats,
        precisions: Floats | float,
        scale: float,
        rng: np.random.Generator,
    ) -> tuple[Floats, Floats]:
        """The Gibbs step, at the training rows.

        Parameters
        ----------
        coefficients : ndarray of shape (size,)
            The current ones.
        residual : ndarray of shape (n_rows,)
            What the whole location leaves, this effect included. It is normal about 0.
        precisions : float or ndarray of shape (n_rows,)
            Of the residual, times the rows' weights.
        scale : float
        rng : numpy.random.Generator

        Returns
        -------
        coefficients : ndarray of shape (size,)
        values : ndarray of shape (n_rows,)
        """

    def values(self, coefficients: Floats, scales: Floats) -> Floats:
        """The values of some draws.

        Parameters
        ----------
        coefficients : ndarray of shape (n_draws, size)
        scales : ndarray of shape (n_draws,)

        Returns
        -------
        ndarray of shape (n_draws, n_rows)
        """


@public("cpbart.terms")
@runtime_checkable
class Term(Protocol):
    """Something that is added to the trees. Any object with these three is one.

    Notes
    -----
    Optional: ``hidden_columns``, which the trees are not to see; ``group_columns``, which hold
    labels and so may have any new value; and ``extrapolates = True``, if its hidden columns may
    go past their training range.

    Examples
    --------
    >>> class Wave:
    ...     columns = [0]
    ...
    ...     def learn(self, data):
    ...         return {}
    ...
    ...     def effects(self, constants, X):
    ...         return {"wave": Basis(np.hstack([np.sin(X), np.cos(X)]))}
    >>> isinstance(Wave(), Term)
    True
    """

    @property
    def columns(self) -> Sequence[Foreign] | None:
        """Labels or positions; None for every column that no term groups by."""

    def learn(self, data: TermData) -> Mapping[str, ArrayLike]:
        """Work out, once before the chains, the numbers and arrays that the term holds fixed.

        They are saved with the model. The term itself must not change.
        """

    def effects(self, constants: Constants, X: Floats) -> Mapping[str, Effect]:
        """Its effects at some rows, by their names in ``posterior_``.

        Parameters
        ----------
        constants : dict of ndarray
            What `learn` gave.
        X : ndarray of shape (n_rows, n_columns)
            Training rows or new ones, in the form of `TermData`.
        """


@dataclass(frozen=True)
class TermColumns:
    """Positions in the table."""

    own: list[int]  # which the term reads
    hidden: list[int]  # from the trees
    groups: list[int]  # which hold labels
    trends: list[int]  # which go on past their training range


@dataclass(frozen=True)
class BoundTerm:
    """A term with the columns that it reads, and what it has learnt from the training rows."""

    term: Term
    columns: TermColumns
    constants: Constants
    names: dict[str, str]  # from an effect's own name to its name in the model
    probe_rows: Floats  # (5, own column): made-up rows, by which to know the term again
    probe_values: Floats  # (5 × effect,): `probe` at them

    def effects(self, rows: Rows) -> dict[str, Effect]:
        return self.effects_at(rows.matrix(self.columns.own))

    def effects_at(self, X: Floats) -> dict[str, Effect]:
        """`X` holds the term's own columns."""
        effects = self.term.effects(self.constants, X)
        return {name: effects[own_name] for own_name, name in self.names.items()}

    def is_given_by(self, term: Term) -> bool:
        """Whether a term that has not itself learnt anything has the same effects."""
        try:
            values = probe(term, self.constants, self.probe_rows)
        except AttributeError:  # it lacks something that `learn` had put on it
            return False
        saved = self.probe_values
        return values.shape == saved.shape and np.allclose(values, saved, 1e-4, 1e-6)

    def to_saved(self) -> Saved:
        return {
            "term": self.term,
            "columns": self.columns.own,
            "hidden": self.columns.hidden,
            "groups": self.columns.groups,
            "trends": self.columns.trends,
            "constants": self.constants,
            "names": self.names,
            "probe_rows": self.probe_rows,
            "probe_values": self.probe_values,
        }

    @classmethod
    def from_saved(cls, saved: Saved) -> Self:
        columns = TermColumns(saved["columns"], saved["hidden"], saved["groups"], saved["trends"])
        constants = {name: np.asarray(value) for name, value in saved["constants"].items()}
        probes = (saved["probe_rows"], saved["probe_values"])
        return cls(saved["term"], columns, constants, saved["names"], *probes)


def probe(term: Term, constants: Constants, X: Floats) -> Floats:
    """The values of its effects at some rows, for fixed coefficients."""
    values = [
        effect.values(np.cos(np.arange(effect.size))[None], np.ones(1)).ravel()
        for effect in term.effects(constants, X).values()
    ]
    return np.concatenate([np.empty(0), *values])

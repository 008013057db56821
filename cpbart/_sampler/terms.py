"""What the sampler asks of a term, and a term with its columns and what it has learnt."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Protocol, Self, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike

from cpbart._data.rows import Rows
from cpbart._sampler.term_trees import Trees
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
    ordered : list of bool
        For each column, whether its values have an order: false only for three or more
        unordered levels.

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
    ordered: Sequence[bool] = ()


@public("cpbart.terms")
@runtime_checkable
class Effect(Protocol):
    """A function of some rows that is linear in its coefficients, by default ``N(0, scale²)``.

    The sampler learns the scale, since it moves the copula too. Chains share an effect, so it
    keeps no state. `Basis` is one that is ready-made.

    Notes
    -----
    For another prior, add two methods. The coefficients must be the scale times a vector whose
    distribution is fixed. They start at 0, and may hold local scales that ``values`` ignores.

    - ``log_prior(coefficients, scale)`` gives their joint log density, but for any part that does
      not change with the scale.
    - ``sample_prior(rng)`` draws them from the prior at a scale of 1, for `check_copula`.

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
    These attributes are optional.

    - ``hidden_columns`` are not seen by the main forest, or by a variance forest.
    - ``reserved_columns`` are seen by no forest, and by no term or marginal that names no columns.
    - ``group_columns`` hold labels, and so may have any new value.
    - ``input_columns`` are what ``X`` holds in place of ``columns``, which then serve only for
      the splits of its `Trees`. That spares memory on a wide table.
    - ``extrapolates = True`` lets its hidden columns go past their training range.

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
        """Labels or positions; None for every column that no term groups by or reserves."""

    def learn(self, data: TermData) -> Mapping[str, ArrayLike]:
        """Work out, once before the chains, the numbers and arrays that the term holds fixed.

        They are saved with the model. The term itself must not change.
        """

    def effects(self, constants: Constants, X: Floats) -> Mapping[str, Effect | Trees]:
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
    hidden: list[int]  # from the main forest and the variance forest
    groups: list[int]  # which hold labels
    trends: list[int]  # which go on past their training range
    reserved: list[int] = field(default_factory=list)  # hidden from every forest, and from `None`
    split: list[int] = field(default_factory=list)  # by its own trees


@dataclass(frozen=True)
class BoundTerm:
    """A term with the columns that it reads, and what it has learnt from the training rows."""

    term: Term
    columns: TermColumns
    constants: Constants
    names: dict[str, str]  # from an effect's own name to its name in the model
    probe_rows: Floats  # (5, own column): made-up rows, by which to know the term again
    probe_values: Floats  # (5 × effect,): `probe` at them

    @cached_property
    def forest_names(self) -> list[str]:
        """Those of its effects that are `Trees`."""
        effects = self.effects_at(self.probe_rows)
        return [name for name, effect in effects.items() if isinstance(effect, Trees)]

    def effects(self, rows: Rows) -> dict[str, Effect | Trees]:
        return self.effects_at(rows.matrix(self.columns.own))

    def effects_at(self, X: Floats) -> dict[str, Effect | Trees]:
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
            "reserved": self.columns.reserved,
            "split": self.columns.split,
            "constants": self.constants,
            "names": self.names,
            "probe_rows": self.probe_rows,
            "probe_values": self.probe_values,
        }

    @classmethod
    def from_saved(cls, saved: Saved) -> Self:
        columns = TermColumns(
            *(saved["columns"], saved["hidden"], saved["groups"], saved["trends"]),
            *(saved.get("reserved", []), saved.get("split", [])),  # format 2 lacks them
        )
        constants = {name: np.asarray(value) for name, value in saved["constants"].items()}
        probes = (saved["probe_rows"], saved["probe_values"])
        return cls(saved["term"], columns, constants, saved["names"], *probes)


def probe(term: Term, constants: Constants, X: Floats) -> Floats:
    """The values of its effects at some rows, for fixed coefficients."""
    values = [
        effect.times * effect.n_trees
        if isinstance(effect, Trees)
        else effect.values(np.cos(np.arange(effect.size))[None], np.ones(1)).ravel()
        for effect in term.effects(constants, X).values()
    ]
    return np.concatenate([np.empty(0), *values])

"""A term together with its columns and what it has learnt."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from cpbart._data.rows import Rows
from cpbart._sampler.term_protocol import Effect, Term
from cpbart._utils.types import Floats, State


@dataclass(frozen=True)
class TermColumns:
    """Positions in the table."""

    own: list[int]
    hidden: list[int]  # from the trees
    groups: list[int]  # which hold labels
    trends: list[int]  # which go on past their training range


@dataclass(frozen=True)
class BoundTerm:
    term: Term
    columns: TermColumns
    constants: State
    names: dict[str, str]  # from an effect's own name to its name in the model
    probe_rows: Floats  # a few made-up rows, and `probe` at them, by which to know the term again
    probe_values: Floats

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

    def to_state(self) -> State:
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
    def from_state(cls, state: State) -> Self:
        columns = TermColumns(state["columns"], state["hidden"], state["groups"], state["trends"])
        constants = {name: np.asarray(value) for name, value in state["constants"].items()}
        probes = (state["probe_rows"], state["probe_values"])
        return cls(state["term"], columns, constants, state["names"], *probes)


def probe(term: Term, constants: State, X: Floats) -> Floats:
    """The values of its effects at some rows, for fixed coefficients."""
    values = [
        effect.values(np.cos(np.arange(effect.size))[None], np.ones(1)).ravel()
        for effect in term.effects(constants, X).values()
    ]
    return np.concatenate([np.empty(0), *values])

"""From the `terms` argument to terms that know their columns and have learnt from them."""

from collections.abc import Collection, Sequence
from copy import deepcopy
from dataclasses import fields, is_dataclass

import numpy as np

from cpbart._data.binner import Binner
from cpbart._data.labels import Labels
from cpbart._data.level_bins import LevelBins
from cpbart._data.rows import Rows
from cpbart._noise.noise import RESERVED_NAMES
from cpbart._sampler.terms import BoundTerm, Effect, Term, TermColumns, TermData, probe
from cpbart._utils.checks import as_list
from cpbart._utils.parallel import one_blas_thread
from cpbart._utils.types import Constants, Floats, Foreign

Learnt = list[tuple[Term, TermColumns, Constants]]


def copies_of(terms: Foreign) -> list[Term]:
    if terms is None:
        return []
    if not isinstance(terms, list | tuple):
        raise TypeError(f"terms must be a list, such as [Linear()]; got {terms!r}.")
    for term in terms:
        if isinstance(term, type) or not isinstance(term, Term):
            raise TypeError(
                f"terms must hold instances with columns, learn and effects; got {term!r}."
            )
    return deepcopy(list(terms))


def are_alike(term: Term, other: Term) -> bool:
    """As ==, for terms whose settings may be arrays. A class with no == equals only itself."""
    try:
        return term is other or bool(term == other)
    except ValueError:  # an array has no one truth value
        if not (is_dataclass(term) and type(term) is type(other)):
            raise
        return all(
            np.array_equal(getattr(term, own.name), getattr(other, own.name))
            for own in fields(term)
        )


def find_columns(
    terms: Sequence[Term], labels: Labels, reserved: Collection[int] = ()
) -> list[TermColumns]:
    """A `reserved` column, such as an exposure, goes only to a term that names it."""

    def positions(term: Term, attribute: str) -> list[int]:
        named = as_list(getattr(term, attribute, []))
        return [labels.find(label, f"A column of {type(term).__name__}") for label in named]

    grouping = {k for term in terms for k in positions(term, "group_columns")}
    others = [k for k in range(labels.n_columns) if k not in grouping and k not in reserved]
    found = []
    for term in terms:
        own = others if term.columns is None else positions(term, "columns")
        hidden = positions(term, "hidden_columns")
        trends = hidden if getattr(term, "extrapolates", False) else []
        found.append(TermColumns(own, hidden, positions(term, "group_columns"), trends))
    return found


def bind(
    terms: Sequence[Term],
    binner: Binner,
    rows: Rows,
    scores: Floats,
    weights: Floats,
    rng: np.random.Generator,
    learnt: Learnt,
    reserved: Collection[int] = (),
) -> tuple[BoundTerm, ...]:
    """`learnt` keeps what each term has learnt from these rows, for the next model that has it."""
    bound = []
    taken = {*RESERVED_NAMES, "fitted", "correlation", "chain", "draw"}
    for term, columns in zip(terms, find_columns(terms, binner.labels, reserved), strict=True):
        X = rows.matrix(columns.own)
        own_bins = [binner.columns[k] for k in columns.own]
        levels = [bins.names if isinstance(bins, LevelBins) else None for bins in own_bins]
        names = [binner.labels.shown[k] for k in columns.own]
        known = [own for other, where, own in learnt if where == columns and are_alike(other, term)]
        if not known:
            with one_blas_thread():
                given = term.learn(TermData(X, names, levels, scores, weights, rng))
            known = [{name: np.array(value) for name, value in dict(given or {}).items()}]
            learnt.append((term, columns, known[0]))
        constants = known[0]
        if any(array.dtype.kind not in "biufU" for array in constants.values()):
            raise TypeError(f"{type(term).__name__}.learn must give numbers and arrays, by name.")

        # Each column is sorted on its own, so that no probe is a row of the user's.
        probe_rows = np.sort(X[:: len(X) // 50 + 1], axis=0)
        probe_rows = probe_rows[np.linspace(0, len(probe_rows) - 1, 5).astype(int)]
        effect_names = {}
        for name, effect in term.effects(constants, probe_rows).items():
            if not isinstance(effect, Effect):
                raise TypeError(f"The effect {name!r} of {type(term).__name__} is no Effect.")
            effect_names[name] = _unused(str(name).lstrip("_"), taken)
        values = probe(term, constants, probe_rows)
        bound.append(BoundTerm(term, columns, constants, effect_names, probe_rows, values))
    return tuple(bound)


def _unused(name: str, taken: set[str]) -> str:
    candidate = name
    count = 1
    while candidate in taken or f"{candidate}_scale" in taken:
        count += 1
        candidate = f"{name}_{count}"
    taken.update((candidate, f"{candidate}_scale"))
    return candidate

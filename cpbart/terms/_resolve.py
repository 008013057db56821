"""From the `terms` argument to terms that know their columns and have learnt from them."""

from collections.abc import Collection, Mapping, Sequence
from copy import deepcopy
from dataclasses import fields, is_dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from cpbart._data.binner import Binner
from cpbart._data.labels import Labels
from cpbart._data.level_bins import LevelBins
from cpbart._data.rows import Rows
from cpbart._forest.priors import MAIN_FORESTS
from cpbart._noise.noise import RESERVED_NAMES
from cpbart._sampler.term_trees import Trees
from cpbart._sampler.terms import BoundTerm, Effect, Term, TermColumns, TermData, probe
from cpbart._utils.checks import as_list
from cpbart._utils.parallel import one_blas_thread
from cpbart._utils.types import Constants, Floats, Foreign
from cpbart.terms._forest import Forest
from cpbart.terms._groups import effect_names
from cpbart.terms._monotone import Monotone
from cpbart.terms._smooth import Smooth, learn_smooth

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
        if isinstance(term, Forest) and isinstance(term.times, list):
            raise ValueError(
                f"The times of a Forest is one column; got {term.times!r}. For a forest on some "
                "columns, use Forest(columns=[...])."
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

    groups = [positions(term, "group_columns") for term in terms]
    kept = [positions(term, "reserved_columns") for term in terms]
    taken = {*reserved, *(k for own in groups + kept for k in own)}
    others = [k for k in range(labels.n_columns) if k not in taken]
    found = []
    for term, own_groups, own_reserved in zip(terms, groups, kept, strict=True):
        named = others if term.columns is None else positions(term, "columns")
        read = positions(term, "input_columns") if hasattr(term, "input_columns") else named
        hidden = positions(term, "hidden_columns")
        hidden += [k for k in own_reserved if k not in hidden]
        trends = hidden if getattr(term, "extrapolates", False) else []
        split = [k for k in named if k not in own_groups + own_reserved]
        found.append(TermColumns(read, hidden, own_groups, trends, own_reserved, split))
    return found


def check_monotone_columns(
    terms: Sequence[Term], labels: Labels, of_marginals: Collection[int]
) -> None:
    """Whatever else reads the column of a `Monotone` could break its promise."""
    found = find_columns(terms, labels)
    for term, columns in zip(terms, found, strict=True):
        if not isinstance(term, Monotone):
            continue
        (column,) = columns.own
        readers = ["the marginal"] if column in of_marginals else []
        readers += [
            f"the term {type(other).__name__}"
            for other, own in zip(terms, found, strict=True)
            if own is not columns and column in own.own + own.split
        ]
        if readers:
            raise ValueError(
                f"Monotone needs the column {labels.shown[column]!r} to itself, and {readers[0]} "
                "names it too, which could break the constraint. Take it out of one of them."
            )


def _check_splits(
    term: Term,
    split: list[int],
    found: list[TermColumns],
    reserved: Collection[int],
    labels: Labels,
) -> None:
    for column in split:
        start = f"The trees of {type(term).__name__} cannot split on {labels.shown[column]!r}"
        if any(column in own.groups for own in found):
            raise ValueError(
                f"{start}, which holds the labels of groups. For an effect that differs between "
                "the groups, use the slopes of Groups."
            )
        if column in reserved or any(column in own.reserved for own in found):
            raise ValueError(
                f"{start}: no forest sees an exposure, an offset or the times of a Forest. Add it "
                "to X under another name too."
            )


def bind(
    terms: Sequence[Term],
    binner: Binner,
    rows: Rows,
    scores: Floats,
    weights: Floats,
    rng: np.random.Generator,
    learnt: Learnt,
    reserved: Collection[int] = (),
    *,
    is_pilot: bool = False,
) -> tuple[BoundTerm, ...]:
    """`learnt` keeps what each term has learnt from these rows, for the next model that has it."""
    bound = []
    taken = {*RESERVED_NAMES, "fitted", "correlation", "chain", "draw"}
    found = find_columns(terms, binner.labels, reserved)
    for term, columns in zip(terms, found, strict=True):
        X = rows.matrix(columns.own)
        own_bins = [binner.columns[k] for k in columns.own]
        levels = [bins.names if isinstance(bins, LevelBins) else None for bins in own_bins]
        names = [binner.labels.shown[k] for k in columns.own]
        known = [own for other, where, own in learnt if where == columns and are_alike(other, term)]
        if not known:
            with one_blas_thread():
                ordered = [not bins.is_set for bins in own_bins]
                data = TermData(X, names, levels, scores, weights, rng, ordered)
                given = _learn(term, data, [own for own in learnt if own[1] == columns], is_pilot)
            # In the order that a file gives them back, since the rounding of a product follows it.
            known = [{name: np.array(own, order="C") for name, own in dict(given or {}).items()}]
            learnt.append((term, columns, known[0]))
        constants = known[0]
        if any(array.dtype.kind not in "biufU" for array in constants.values()):
            raise TypeError(f"{type(term).__name__}.learn must give numbers and arrays, by name.")

        # Each column is sorted on its own, so that no probe is a row of the user's.
        probe_rows = np.sort(X[:: len(X) // 50 + 1], axis=0)
        probe_rows = probe_rows[np.linspace(0, len(probe_rows) - 1, 5).astype(int)]
        in_model = {}
        effects = term.effects(constants, probe_rows)
        for name, effect in effects.items():
            if not isinstance(effect, Effect | Trees):
                raise TypeError(f"The effect {name!r} of {type(term).__name__} is no Effect.")
            of_forests = MAIN_FORESTS if isinstance(effect, Trees) else ()
            in_model[name] = _unused(str(name).lstrip("_"), taken, of_forests)
        if any(isinstance(effect, Trees) for effect in effects.values()):
            _check_splits(term, columns.split, found, reserved, binner.labels)
        else:
            columns = replace(columns, split=[])
        values = probe(term, constants, probe_rows)
        bound.append(BoundTerm(term, columns, constants, in_model, probe_rows, values))
    return tuple(bound)


def _learn(
    term: Term, data: TermData, of_these_columns: Learnt, is_pilot: bool
) -> Mapping[str, ArrayLike]:
    if type(term) is not Smooth:
        return term.learn(data)
    others = (constants for other, _, constants in of_these_columns if type(other) is Smooth)
    return learn_smooth(term, data, next(others, None), is_pilot=is_pilot)


def shown_names(bound: BoundTerm) -> list[str]:
    """Of a term's effects, those that a reader asks for. A common slope is part of its forest."""
    if isinstance(bound.term, Forest | Monotone):
        name = bound.names.get(str(bound.constants["name"]))
        return [] if name is None else [name]
    return effect_names(bound)


def _unused(name: str, taken: set[str], also_taken: Collection[str]) -> str:
    candidate = name
    count = 1
    while candidate in taken or candidate in also_taken or f"{candidate}_scale" in taken:
        count += 1
        candidate = f"{name}_{count}"
    taken.update((candidate, f"{candidate}_scale"))
    return candidate

"""The labels of the training columns, and where those columns are in a new table."""

from dataclasses import dataclass
from functools import cached_property
from numbers import Integral
from typing import Self

from cpbart._data.columns import folded, level_name
from cpbart._data.hints import header_hint
from cpbart._data.table import Table
from cpbart._utils.checks import warn
from cpbart._utils.types import Foreign, Saved


def _text_of(label: Foreign) -> str:
    """One text for 2025 and "2025", since a label that goes through a file comes back as text."""
    if isinstance(label, tuple):
        return f"({', '.join(map(_text_of, label))})"
    return level_name(label)


def _texts_of(labels: list[Foreign]) -> list[str]:
    texts = [_text_of(label) for label in labels]
    return texts if len(set(texts)) == len(texts) else [repr(label) for label in labels]


@dataclass(frozen=True)
class Labels:
    """The names of the training columns, if they had any."""

    n_columns: int
    texts: list[str] | None  # None for an array
    are_names: bool  # whether every label was text, which is what scikit-learn calls a name

    @classmethod
    def of(cls, table: Table) -> Self:
        if table.names is None:
            return cls(table.n_columns, None, False)
        are_names = all(isinstance(name, str) for name in table.names)
        return cls(table.n_columns, _texts_of(table.names), are_names)

    @cached_property
    def shown(self) -> list[str]:
        """What to call each column in a table or a plot."""
        return self.texts or [f"x{k}" for k in range(self.n_columns)]

    @cached_property
    def _position_of(self) -> dict[str, int]:
        return {text: k for k, text in enumerate(self.texts or [])}

    def find(self, label: Foreign, argument: str) -> int:
        """The position of a column that a user names: by its label, or else by its position."""
        if _text_of(label) in self._position_of:
            return self._position_of[_text_of(label)]
        is_position = isinstance(label, Integral) and not isinstance(label, bool)
        if is_position and 0 <= label < self.n_columns:
            return int(label)
        known = f"one of {self.texts[:20]}, or " if self.texts else ""
        hint = ""
        if self.texts is None and isinstance(label, str):
            hint = " X has no names; in a pipeline, set_output(transform='pandas') keeps them."
        raise ValueError(
            f"{argument} must be {known}a position from 0 to {self.n_columns - 1}; got {label!r}."
            + hint
        )

    def positions(self, table: Table) -> list[int]:
        """Where each training column is in the table: by label if both have labels."""
        if self.texts is not None and table.names is not None:
            given = _texts_of(table.names)
            # 0, 1, 2, ... is what pandas calls the columns of an array.
            unlabelled = [str(k) for k in range(self.n_columns)]
            is_array = not self.are_names and unlabelled in (given, self.texts)
            if set(given) == set(self.texts) or not is_array:
                return self._by_label(self.texts, given, table)
        if table.n_columns != self.n_columns:
            raise ValueError(
                f"{table.argument} has {table.n_columns} features, but CPBART is expecting "
                f"{self.n_columns} features as input."
            )
        if self.are_names:
            warn(
                f"{table.argument} does not have valid feature names, so its columns are matched "
                "by position."
            )
        return list(range(table.n_columns))

    @staticmethod
    def _by_label(wanted: list[str], given: list[str], table: Table) -> list[int]:
        position_of = {label: k for k, label in enumerate(given)}
        if position_of.keys() != (known := set(wanted)):
            # A header may come back with other spaces or capitals, or with a byte-order mark.
            respelt = {folded(label.lstrip("\ufeff")): label for label in wanted}
            given = [
                label if label in known else respelt.get(folded(label.lstrip("\ufeff")), label)
                for label in given
            ]
            if len(set(given)) == len(given):
                position_of = {label: k for k, label in enumerate(given)}
        problems = {
            "lacks the columns": [label for label in wanted if label not in position_of],
            "has columns unseen in fit": sorted(position_of.keys() - known),
        }
        if any(problems.values()):
            listed = [f"{problem} {labels[:10]}" for problem, labels in problems.items() if labels]
            raise ValueError(
                f"{table.argument} {', and '.join(listed)}. {header_hint(table) or ''}".strip()
            )
        return [position_of[label] for label in wanted]

    def to_saved(self) -> Saved:
        return {"labels": self.texts, "are_names": self.are_names}

    @classmethod
    def from_saved(cls, saved: Saved, n_columns: int) -> Self:
        if saved["labels"] is not None and len(set(saved["labels"])) != n_columns:
            raise ValueError("its column names do not match its columns")
        return cls(n_columns, saved["labels"], bool(saved["are_names"]))

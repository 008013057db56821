"""A fitted model: how its table is read, and what was fitted for each response."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from cpbart._data.binner import Binner
from cpbart._data.rows import Rows
from cpbart._data.table import Table
from cpbart._model.importance import column_effects
from cpbart._model.misfit import Findings
from cpbart._model.output import Output, OutputAtRows
from cpbart._model.run import Run
from cpbart._model.runaway import warn_of_runaway_rows
from cpbart._sampler.couplings import COUPLINGS
from cpbart._utils.checks import one_of
from cpbart._utils.types import Floats, Saved
from cpbart.terms import Linear


@dataclass(frozen=True)
class Fitted:
    binner: Binner
    outputs: list[Output]
    coupling: str = "alone"  # of the outputs: see `_sampler/couplings.py`
    classes: np.ndarray | None = None  # of a classifier, in the order of its atoms or outputs
    findings: Findings = field(default_factory=Findings)
    sizes: tuple[int, float] | None = None  # the rows and the effective rows; not in old files
    censoring: str | None = None  # how the censored rows were read
    saved_importances: Floats | None = None  # for a model that is without its training table
    has_plain_importances: bool = False  # as a model from a file of format 1 or 2 does

    @property
    def runs(self) -> list[Run]:
        return [run for output in self.outputs for run in output.runs]

    @property
    def has_training(self) -> bool:
        return all(run.training is not None for run in self.runs)

    @cached_property
    def importances(self) -> Floats:
        if self.saved_importances is not None:
            return self.saved_importances
        is_plain = self.has_plain_importances
        effects = np.sum([column_effects(own, is_plain=is_plain) for own in self.outputs], axis=0)
        return effects / (effects.sum() or 1)

    def encode(self, table: Table) -> Rows:
        columns = [term.columns for run in self.runs for term in run.posterior.terms]
        trends = {k for own in columns for k in own.trends}
        # A class's utility is its own scale.
        is_straight = self.coupling == "competing" or all(
            output.keeps_trends_straight for output in self.outputs
        )
        # A date that any linear term holds is a trend too, and new rows lie past it as a rule.
        dates = {
            k
            for run in self.runs
            for bound in run.posterior.terms
            for k in bound.columns.own
            if isinstance(bound.term, Linear)
            and not self.censoring
            and getattr(self.binner.columns[k], "kind", "").startswith("dates")
        }
        rows = self.binner.encode(
            table,
            unbinned={k for own in columns for k in own.own},
            groups={k for own in columns for k in own.groups},
            trends=trends if is_straight else (),
            bent_trends=() if is_straight or self.classes is not None else trends | dates,
        )
        if not is_straight and self.classes is None:
            for output in self.outputs:
                warn_of_runaway_rows(output, rows, self.sizes[0] if self.sizes else 1)
        return rows

    def source(self, position: int, rows: Rows) -> OutputAtRows:
        return OutputAtRows(self.outputs[position], self.binner, rows)

    def with_runs(self, runs: list[Run]) -> Self:
        """The same model, with these in the places of `runs`."""
        remaining = iter(runs)
        outputs = [
            replace(output, runs=[next(remaining) for _ in output.runs]) for output in self.outputs
        ]
        return replace(self, outputs=outputs)

    def to_saved(self, *, with_training: bool) -> Saved:
        with_training = with_training and self.has_training
        return {
            "table": self.binner.to_saved(),
            "outputs": [output.to_saved(with_training=with_training) for output in self.outputs],
            "coupling": self.coupling,
            "classes": self.classes,
            "misfit": self.findings.misfit,
            "doubt": self.findings.doubt,
            "were_checked": self.findings.were_checked,
            "sizes": None if self.sizes is None else list(self.sizes),
            "censoring": self.censoring,
            "has_plain_importances": self.has_plain_importances,
            "importances": None if with_training else self.importances,
        }

    @classmethod
    def from_saved(cls, saved: Saved) -> Self:
        binner = Binner.from_saved(saved["table"])
        outputs = [Output.from_saved(output, binner) for output in saved["outputs"]]
        importances = saved["importances"]
        if importances is not None:
            importances = np.array(importances, float).reshape(len(binner.columns))
        coupling = one_of(saved["coupling"], "coupling", COUPLINGS)
        classes = saved["classes"]
        if isinstance(classes, list):  # a file holds labels that are objects as a list
            classes = np.fromiter(classes, object)
        # Formats 1 and 2 lack the keys that have a default here.
        sizes = saved.get("sizes")
        return cls(
            binner,
            outputs,
            coupling,
            classes,
            Findings(saved["misfit"], saved.get("doubt"), saved.get("were_checked", False)),
            None if sizes is None else (int(sizes[0]), float(sizes[1])),
            saved.get("censoring"),
            importances,
            bool(saved.get("has_plain_importances", True)),
        )

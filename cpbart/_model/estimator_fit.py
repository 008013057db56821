"""A fitted model: how its table is read, and what was fitted for each response."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from cpbart._data.binner import Binner
from cpbart._data.rows import Rows
from cpbart._data.table import Table
from cpbart._model.far_rows import warn_of_far_cells, warn_of_parted_columns, warn_of_runaway_rows
from cpbart._model.importance import column_effects
from cpbart._model.model_fit import ModelFit
from cpbart._model.response_fit import ResponseFit
from cpbart._response.row_transport import RowTransport
from cpbart._sampler.couplings import COUPLINGS
from cpbart._sampler.terms import BoundTerm
from cpbart._utils.checks import one_of
from cpbart._utils.types import Floats, Saved
from cpbart.terms import Linear


@dataclass(frozen=True)
class EstimatorFit:
    """All that `fit` leaves behind. It never changes, so estimators may share it."""

    binner: Binner
    responses: list[ResponseFit]  # one; one for each response; or one for each unordered class
    coupling: str  # of the responses: one of `COUPLINGS`
    sizes: tuple[int, float] | None  # the rows and the effective rows; not in old files
    censoring: str | None  # how the censored rows were read
    misfit: str | None  # what the residuals showed, if it is bad enough for a warning
    doubt: str | None  # or if it is milder, and for the summary
    were_checked: bool  # whether the residuals could be judged at all
    classes: np.ndarray | None = None  # (class,): labels, in the order of the atoms or responses
    saved_importances: Floats | None = None  # (column,), for a model without its training table
    has_plain_importances: bool = False  # as a model from a file of format 1 or 2 does

    @property
    def models(self) -> list[ModelFit]:
        """Those of the first response, then those of the next."""
        return [model for fit in self.responses for model in fit.models]

    @property
    def by_model(self) -> list[tuple[ModelFit, ...]]:
        """The same, by (model, response)."""
        return list(zip(*(fit.models for fit in self.responses), strict=True))

    @property
    def terms(self) -> list[BoundTerm]:
        """Those of every model."""
        return [bound for model in self.models for bound in model.posterior.terms]

    @property
    def has_training(self) -> bool:
        return all(model.input is not None for model in self.models)

    @cached_property
    def importances(self) -> Floats:
        if self.saved_importances is not None:
            return self.saved_importances
        is_plain = self.has_plain_importances
        effects = np.sum([column_effects(own, is_plain=is_plain) for own in self.responses], axis=0)
        return effects / (effects.sum() or 1)

    def encode(self, table: Table) -> Rows:
        columns = [bound.columns for bound in self.terms]
        trends = {k for own in columns for k in own.trends}
        # A class's utility is its own scale.
        is_straight = self.coupling == "competing" or all(
            fit.keeps_trends_straight for fit in self.responses
        )
        # A date that any linear term holds is a trend too, and new rows lie past it as a rule.
        dates = {
            k
            for bound in self.terms
            for k in bound.columns.own
            if isinstance(bound.term, Linear)
            and not self.censoring
            and getattr(self.binner.columns[k], "kind", "").startswith("dates")
        }
        by_row = [
            fit.transport for fit in self.responses if isinstance(fit.transport, RowTransport)
        ]
        of_marginals = {k for transport in by_row for k in transport.columns.trends}
        rows = self.binner.encode(
            table,
            unbinned={k for own in columns for k in own.own}
            | {k for transport in by_row for k in transport.columns.own},
            groups={k for own in columns for k in own.groups},
            trends=(trends if is_straight else set()) | (of_marginals - trends),
            bent_trends=()
            if is_straight or self.classes is not None
            else trends | (dates - of_marginals),
        )
        for fit in self.responses:
            if isinstance(fit.transport, RowTransport) and len(rows):
                fit.transport.at(rows).distribution  # noqa: B018  (a bad exposure is reported now)
                warn_of_far_cells(fit, rows, self.binner)
        if not is_straight and self.classes is None:
            for fit in self.responses:
                warn_of_runaway_rows(fit, rows, self.sizes[0] if self.sizes else 1)
        warn_of_parted_columns(self.terms, rows)
        return rows

    def with_models(self, models: list[ModelFit]) -> Self:
        """The same model, with these in the places of its `models`."""
        remaining = iter(models)
        fits = [
            replace(fit, models=[next(remaining) for _ in fit.models]) for fit in self.responses
        ]
        return replace(self, responses=fits)

    def to_saved(self, *, with_training: bool) -> Saved:
        with_training = with_training and self.has_training
        return {
            "table": self.binner.to_saved(),
            "outputs": [fit.to_saved(with_training=with_training) for fit in self.responses],
            "coupling": self.coupling,
            "classes": self.classes,
            "misfit": self.misfit,
            "doubt": self.doubt,
            "were_checked": self.were_checked,
            "sizes": None if self.sizes is None else list(self.sizes),
            "censoring": self.censoring,
            "has_plain_importances": self.has_plain_importances,
            "importances": None if with_training else self.importances,
        }

    @classmethod
    def from_saved(cls, saved: Saved) -> Self:
        binner = Binner.from_saved(saved["table"])
        fits = [ResponseFit.from_saved(fit, binner) for fit in saved["outputs"]]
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
            fits,
            coupling,
            None if sizes is None else (int(sizes[0]), float(sizes[1])),
            saved.get("censoring"),
            *(saved["misfit"], saved.get("doubt"), saved.get("were_checked", False)),
            classes,
            importances,
            bool(saved.get("has_plain_importances", True)),
        )

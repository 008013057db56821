"""What is fitted for one response, and its predictions at new rows."""

from dataclasses import dataclass, field
from functools import cached_property
from math import prod
from typing import Self

import numpy as np

from cpbart._data.binner import Binner
from cpbart._data.rows import Rows
from cpbart._data.text import Format
from cpbart._model.run import Run, components_at
from cpbart._predictive.mixture import Mixture
from cpbart._response.table import ResponseTable
from cpbart._response.transport import Transport
from cpbart._utils.types import RowIndex, Saved
from cpbart.marginals._resolve import is_normal


@dataclass(frozen=True)
class Output:
    """A marginal, and the run of each model whose predictions are pooled."""

    name: str | None  # of the response
    transport: Transport
    runs: list[Run]
    weights: list[float]  # of the runs
    format: Format = field(default_factory=Format)  # of a response that was text

    @cached_property
    def response_table(self) -> ResponseTable:
        return ResponseTable(self.transport)

    @property
    def keeps_trends_straight(self) -> bool:
        """Only under a normal marginal and a linear link is a term's line a line in y."""
        is_linear = all(run.posterior.has_linear_link for run in self.runs)
        return is_linear and is_normal(self.transport.marginal)

    def mixture(self, rows: Rows, method: str = "full", step: int = 1) -> Mixture:
        parts = []
        weights = []
        for run, weight in zip(self.runs, self.weights, strict=True):
            own = components_at(run.posterior, rows, method, step) if weight else []
            parts += own
            weights += [weight / len(own) for _ in own]
        return Mixture(parts, weights)

    def to_saved(self, *, with_training: bool) -> Saved:
        return {
            "name": self.name,
            "response": self.transport.to_saved(),
            "runs": [run.to_saved(with_training=with_training) for run in self.runs],
            "weights": self.weights,
            "format": self.format.to_saved(),
        }

    @classmethod
    def from_saved(cls, saved: Saved, binner: Binner) -> Self:
        runs = [Run.from_saved(run, binner) for run in saved["runs"]]
        weights = [float(weight) for weight in saved["weights"]]
        if len(weights) != len(runs) or min(weights) < 0 or not np.isclose(sum(weights), 1):
            raise ValueError("the weights of its models do not add up")
        written = Format.from_saved(saved.get("format", {"has_multipliers": None}))
        return cls(saved["name"], Transport.from_saved(saved["response"]), runs, weights, written)


@dataclass(frozen=True)
class OutputAtRows:
    """The `Source` of a fitted model's predictive."""

    output: Output
    binner: Binner
    rows: Rows

    @property
    def name(self) -> str | None:
        return self.output.name

    @property
    def format(self) -> Format:
        return self.output.format

    @property
    def n_rows(self) -> int:
        return len(self.rows)

    @property
    def n_draws(self) -> int:
        pairs = zip(self.output.runs, self.output.weights, strict=True)
        return sum(prod(run.posterior.shape) for run, weight in pairs if weight)

    @property
    def transport(self) -> Transport:
        return self.output.transport

    @property
    def response_table(self) -> ResponseTable:
        return self.output.response_table

    def take(self, rows: RowIndex) -> "OutputAtRows":
        return OutputAtRows(self.output, self.binner, self.rows.take(rows))

    def mixture(self, method: str) -> Mixture:
        return self.output.mixture(self.rows, method)

    def __reduce__(self) -> tuple:
        """A predictive that travels has no use for the training table."""
        state = self.output.to_saved(with_training=False)
        return _restored, (state, self.binner, self.rows)


def _restored(saved: Saved, binner: Binner, rows: Rows) -> OutputAtRows:
    return OutputAtRows(Output.from_saved(saved, binner), binner, rows)

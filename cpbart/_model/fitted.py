"""A fitted model, and its predictions at new rows."""

from dataclasses import dataclass
from functools import cached_property
from math import prod
from typing import Self

import numpy as np

from cpbart._data.binning import Binner
from cpbart._model.run import Run, components_at
from cpbart._predictive.mixture import Mixture
from cpbart._response.table import ResponseTable
from cpbart._response.transport import Transport
from cpbart._utils.types import RowIndex, State


@dataclass(frozen=True)
class Fitted:
    binner: Binner
    transport: Transport
    run: Run

    @cached_property
    def response_table(self) -> ResponseTable:
        return ResponseTable(self.transport)

    def to_state(self, *, with_training: bool) -> State:
        return {
            "table": self.binner.to_state(),
            "response": self.transport.to_state(),
            "run": self.run.to_state(with_training=with_training),
        }

    @classmethod
    def from_state(cls, state: State) -> Self:
        binner = Binner.from_state(state["table"])
        run = Run.from_state(state["run"], binner.is_set)
        return cls(binner, Transport.from_state(state["response"]), run)

    def __reduce__(self) -> tuple:
        """For a predictive that travels: it has no use for the training table."""
        return Fitted.from_state, (self.to_state(with_training=False),)


@dataclass(frozen=True)
class ModelAtRows:
    """A fitted model at some new rows: the `Source` of a predictive."""

    fitted: Fitted
    codes: np.ndarray  # by (column, row)

    @property
    def n_rows(self) -> int:
        return self.codes.shape[1]

    @property
    def n_draws(self) -> int:
        return prod(self.fitted.run.posterior.shape)

    @property
    def transport(self) -> Transport:
        return self.fitted.transport

    @property
    def response_table(self) -> ResponseTable:
        return self.fitted.response_table

    def take(self, rows: RowIndex) -> "ModelAtRows":
        return ModelAtRows(self.fitted, self.codes[:, rows])

    def mixture(self, method: str) -> Mixture:
        return Mixture([components_at(self.fitted.run.posterior, self.codes, method)])

"""What is fitted for one response: its marginal, and the models whose predictions are pooled."""

from dataclasses import dataclass
from math import prod
from typing import Self

import numpy as np

from cpbart._data.binner import Binner
from cpbart._data.rows import Rows
from cpbart._data.text import Format
from cpbart._model.model_fit import ModelFit
from cpbart._predictive.mixture import Mixture
from cpbart._predictive.rows import PredictedRows
from cpbart._response.row_transport import transport_from_saved
from cpbart._response.transport import Transport
from cpbart._utils.types import Saved
from cpbart.marginals._resolve import is_normal


@dataclass(frozen=True)
class ResponseFit:
    """A response's marginal, and each model's fit to it."""

    name: str | None
    format: Format  # how the response was written, if it was text
    transport: Transport  # that of a typical row, if it depends on the row
    models: list[ModelFit]  # one, or those of a stack
    shares: list[float]  # (model,): each one's part in the predictions; they add up to 1
    level_error: float = 0.0  # the sd of a shift of the scores, which a joint sample's rows share

    @property
    def n_draws(self) -> int:
        return sum(prod(model.posterior.shape) for model in self.models)

    @property
    def keeps_trends_straight(self) -> bool:
        """Only under a normal marginal and a linear link is a term's line a line in y."""
        is_linear = all(model.posterior.has_linear_link for model in self.models)
        return is_linear and is_normal(self.transport.marginal)

    def mixture(self, rows: Rows, step: int, first: int = 0) -> Mixture:
        """The distributions of the rows' normal scores, from every `step`-th draw."""
        return self.at(rows, "full", 1).mixture_of_every(step, first)

    def at(self, rows: Rows, method: str, n_jobs: int | None) -> PredictedRows:
        """What a `Predictive` needs. It holds no training row, and so can travel."""
        used = np.flatnonzero(self.shares).tolist()
        posteriors = [self.models[k].posterior for k in used]
        shares = [self.shares[k] for k in used]
        return PredictedRows(
            rows,
            self.transport.at(rows),
            posteriors,
            shares,
            self.name,
            self.format,
            method,
            n_jobs,
            level_error=self.level_error,
        )

    def to_saved(self, *, with_training: bool) -> Saved:
        return {
            "name": self.name,
            "response": self.transport.to_saved(),
            "runs": [model.to_saved(with_training=with_training) for model in self.models],
            "weights": self.shares,
            "format": self.format.to_saved(),
            "level_error": self.level_error,
        }

    @classmethod
    def from_saved(cls, saved: Saved, binner: Binner) -> Self:
        models = [ModelFit.from_saved(model, binner) for model in saved["runs"]]
        shares = [float(share) for share in saved["weights"]]
        if len(shares) != len(models) or min(shares) < 0 or not np.isclose(sum(shares), 1):
            raise ValueError("the weights of its models do not add up")
        written = Format.from_saved(saved.get("format", {"has_multipliers": None}))
        transport = transport_from_saved(saved["response"])
        if not 0 <= (level_error := float(saved.get("level_error", 0))) < np.inf:
            raise ValueError("the error of its level is impossible")
        return cls(saved["name"], written, transport, models, shares, level_error)

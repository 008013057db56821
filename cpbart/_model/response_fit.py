"""What is fitted for one response: its marginal, and the models whose predictions are pooled."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import ndtri

from cpbart._data.binner import Binner
from cpbart._data.extent import ExtrapolationWarning
from cpbart._data.rows import Rows
from cpbart._data.text import Format
from cpbart._model.model_fit import ModelFit
from cpbart._predictive.mixture import Mixture
from cpbart._predictive.rows import PredictedRows
from cpbart._response.row_transport import transport_from_saved
from cpbart._response.transport import Transport
from cpbart._utils.checks import warn
from cpbart._utils.types import Saved
from cpbart.marginals._resolve import is_normal

_ROWS_AT_ONCE = 20_000  # bounds the memory of the terms' features
_MIN_SCORE = 3.5  # the span is never narrower than that of a few thousand responses


@dataclass(frozen=True)
class ResponseFit:
    """A response's marginal, and each model's fit to it."""

    name: str | None
    format: Format  # how the response was written, if it was text
    transport: Transport  # that of a typical row, if it depends on the row
    models: list[ModelFit]  # one, or those of a stack
    shares: list[float]  # (model,): each one's part in the predictions; they add up to 1

    @property
    def keeps_trends_straight(self) -> bool:
        """Only under a normal marginal and a linear link is a term's line a line in y."""
        is_linear = all(model.posterior.has_linear_link for model in self.models)
        return is_linear and is_normal(self.transport.marginal)

    def mixture(self, rows: Rows, step: int) -> Mixture:
        """The distributions of the rows' normal scores, from every `step`-th draw."""
        return self.at(rows, "full", 1).mixture_of_every(step)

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
        )

    def to_saved(self, *, with_training: bool) -> Saved:
        return {
            "name": self.name,
            "response": self.transport.to_saved(),
            "runs": [model.to_saved(with_training=with_training) for model in self.models],
            "weights": self.shares,
            "format": self.format.to_saved(),
        }

    @classmethod
    def from_saved(cls, saved: Saved, binner: Binner) -> Self:
        models = [ModelFit.from_saved(model, binner) for model in saved["runs"]]
        shares = [float(share) for share in saved["weights"]]
        if len(shares) != len(models) or min(shares) < 0 or not np.isclose(sum(shares), 1):
            raise ValueError("the weights of its models do not add up")
        written = Format.from_saved(saved.get("format", {"has_multipliers": None}))
        return cls(saved["name"], written, transport_from_saved(saved["response"]), models, shares)


def warn_of_runaway_rows(fit: ResponseFit, rows: Rows, n_training: int) -> None:
    """Those whose median is further outside the span of the responses than that span is wide.

    Each of a row's cells can be ordinary while their combination is not, as where two columns that
    moved together in training part. Their effects add up to a normal score that no training row
    had, and the marginal's tail turns it into an absurd value.
    """
    one_draw_a_chain = max(model.posterior.shape[1] for model in fit.models)
    scores = np.empty(len(rows))
    for start in range(0, len(rows), _ROWS_AT_ONCE):
        block = slice(start, start + _ROWS_AT_ONCE)
        mixture = fit.mixture(rows.take(block), step=one_draw_a_chain)
        # The furthest of a stack's models, since one of little weight can still spoil a mean.
        own = np.array([np.median(part.draw_scores(0.0), axis=0) for part in mixture.parts])
        scores[block] = own[np.abs(own).argmax(axis=0), np.arange(own.shape[1])]

    # One sample in ten would have a response past this score.
    edge = max(_MIN_SCORE, -ndtri(0.1 / n_training))
    past = np.flatnonzero(np.abs(scores) > edge)
    if not past.size:
        return
    transport = fit.transport
    y = transport.response(np.r_[-edge, edge, scores[past]], may_fail=True)
    low, high, medians = y[0], y[1], y[2:]
    is_far = (medians < low - (high - low)) | (medians > high + (high - low))
    # Censored rows are expected out there, and whatever needs that tail has its own warning.
    far = past[is_far & (transport.floor <= medians) & (medians <= transport.horizon)]
    if far.size:
        warn(
            f"The predictions for {far.size:,} row(s) of X, first the one at position {far[0]}, "
            "lie far outside the training range of the response, and rest on the assumed form of "
            "the marginal's tail. Check those rows' cells, and that they agree with one another.",
            ExtrapolationWarning,
        )

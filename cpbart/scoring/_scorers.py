"""The scores as scorers, for scikit-learn's searches."""

from collections.abc import Callable
from dataclasses import dataclass, field

from numpy.typing import ArrayLike
from sklearn.frozen import FrozenEstimator
from sklearn.utils.metadata_routing import MetadataRequest

from cpbart._predictive.distribution import Predictive
from cpbart._utils import checks
from cpbart._utils.public import public
from cpbart._utils.types import Floats, Foreign
from cpbart.scoring._rules import (
    crps,
    energy_score,
    integrated_brier_score,
    interval_coverage,
    log_score,
    pinball_loss,
)


def _predict_dist(estimator: Foreign, X: Foreign) -> Predictive:
    """Reach the model inside searches and pipelines, which do not pass on `predict_dist`."""
    if hasattr(estimator, "predict_dist"):
        return estimator.predict_dist(X)
    if hasattr(estimator, "best_estimator_"):
        return _predict_dist(estimator.best_estimator_, X)
    if isinstance(estimator, FrozenEstimator):
        return _predict_dist(estimator.estimator, X)
    if hasattr(estimator, "steps"):
        # One by one: a slice of stateless steps would not know that it is fitted.
        for _, step in estimator.steps[:-1]:
            is_skipped = step is None or isinstance(step, str) or hasattr(step, "fit_resample")
            X = X if is_skipped else step.transform(X)
        return _predict_dist(estimator.steps[-1][1], X)
    raise TypeError(
        f"estimator must be a CPBART, or a pipeline or search that ends in one; got {estimator!r}."
    )


@public("cpbart.scoring")
@dataclass(unsafe_hash=True)
class _Scorer:
    """A scoring rule as scikit-learn calls it, with a sign that makes higher better."""

    metric: Callable[..., Floats | float]
    sign: int
    arguments: tuple = ()
    weight_request: bool | str | None = field(default=True, compare=False)

    @property
    def __name__(self) -> str:
        """What scikit-learn's displays put on their axes."""
        return "neg_" * (self.sign < 0) + self.metric.__name__

    def __call__(
        self, estimator: Foreign, X: Foreign, y: ArrayLike, sample_weight: ArrayLike | None = None
    ) -> float:
        dist = _predict_dist(estimator, X)
        return self.sign * float(self.metric(y, dist, *self.arguments, sample_weight=sample_weight))

    def set_score_request(self, *, sample_weight: bool | str | None = True) -> "_Scorer":
        """Ask for routed weights (the default), or not, or under another name. In place."""
        MetadataRequest(owner=self.__name__).score.add_request(
            param="sample_weight", alias=sample_weight
        )  # which refuses a bad alias
        self.weight_request = sample_weight
        return self

    def get_metadata_routing(self) -> MetadataRequest:
        request = MetadataRequest(owner=self.metric.__name__)
        request.score.add_request(param="sample_weight", alias=self.weight_request)
        return request

    def _accept_sample_weight(self) -> bool:
        """scikit-learn's searches ask this of the scorers in a dict."""
        return True


#: Minus `crps`, for ``scoring=``: scikit-learn takes higher to be better.
crps_scorer = _Scorer(crps, -1)
#: Minus `log_score`, for ``scoring=``.
log_score_scorer = _Scorer(log_score, -1)
#: Minus `energy_score`, for ``scoring=``.
energy_scorer = _Scorer(energy_score, -1)


@public("cpbart.scoring")
def brier_scorer(times: ArrayLike) -> _Scorer:
    """Minus `integrated_brier_score`, for ``scoring=``.

    Parameters
    ----------
    times : array-like of shape (n_times,)

    Returns
    -------
    scorer

    Examples
    --------
    >>> brier_scorer([-0.5, 0.0, 0.5])(model, X, y) < 0
    True
    """
    return _Scorer(integrated_brier_score, -1, (tuple(checks.response(times, "times").tolist()),))


@public("cpbart.scoring")
def pinball_scorer(q: float = 0.5) -> _Scorer:
    """Minus `pinball_loss`, for ``scoring=``.

    Parameters
    ----------
    q : float, default=0.5

    Returns
    -------
    scorer

    Examples
    --------
    >>> pinball_scorer(0.9)(model, X, y) < 0
    True
    """
    return _Scorer(pinball_loss, -1, (checks.number(q, "q", 0, 1, strictly=True),))


@public("cpbart.scoring")
def coverage_scorer(level: float = 0.9) -> _Scorer:
    """`interval_coverage`, for ``scoring=``. Report it, and do not maximise it.

    Parameters
    ----------
    level : float, default=0.9

    Returns
    -------
    scorer

    Examples
    --------
    >>> coverage_scorer(0.9)(model, X, y) > 0.8
    True
    """
    return _Scorer(interval_coverage, 1, (checks.number(level, "level", 0, 1),))

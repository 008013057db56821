"""Scores of predictive distributions, and scorers for scikit-learn's searches."""

from cpbart.scoring._rules import (
    crps,
    energy_score,
    integrated_brier_score,
    interval_coverage,
    log_score,
    pinball_loss,
    pit,
)
from cpbart.scoring._scorers import (
    _Scorer,  # noqa: F401  (the pickle of a search names it here)
    brier_scorer,
    coverage_scorer,
    crps_scorer,
    energy_scorer,
    log_score_scorer,
    pinball_scorer,
)

__all__ = [
    "brier_scorer",
    "coverage_scorer",
    "crps",
    "crps_scorer",
    "energy_score",
    "energy_scorer",
    "integrated_brier_score",
    "interval_coverage",
    "log_score",
    "log_score_scorer",
    "pinball_loss",
    "pinball_scorer",
    "pit",
]

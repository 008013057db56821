"""Predict the whole distribution of a response from a table, with CP-BART."""

from importlib import import_module as _import_module
from importlib import metadata as _metadata
from importlib import util as _util
from typing import TYPE_CHECKING as _TYPE_CHECKING

if _util.find_spec("cpbart._trees") is None:
    raise ImportError(
        f"This is cpbart's source folder ({__path__[0]}), which holds no compiled code. Install "
        "the package with `python -m pip install .` in the clone, then start Python from another "
        "folder (or as `python -P`), so that the source does not hide the installed package."
    )

if _TYPE_CHECKING:
    from cpbart._data.extent import ExtrapolationWarning
    from cpbart._estimators.classifier import CPBARTClassifier
    from cpbart._estimators.joint import JointCPBART
    from cpbart._estimators.regressor import CPBART
    from cpbart._model.diagnostics import Diagnostics
    from cpbart._predictive.distribution import Predictive
    from cpbart._predictive.joint import JointPredictive
    from cpbart._response.response import censored
    from cpbart.copulas import Copula
    from cpbart.marginals import Marginal

__all__ = [
    "CPBART",
    "CPBARTClassifier",
    "Copula",
    "Diagnostics",
    "ExtrapolationWarning",
    "JointCPBART",
    "JointPredictive",
    "Marginal",
    "Predictive",
    "censored",
]

# Everything loads on first use: scikit-learn and scipy.stats are most of the import time.
_HOMES = {
    "CPBART": "_estimators.regressor",
    "CPBARTClassifier": "_estimators.classifier",
    "JointCPBART": "_estimators.joint",
    "JointPredictive": "_predictive.joint",
    "censored": "_response.response",
    "Copula": "copulas",
    "Diagnostics": "_model.diagnostics",
    "ExtrapolationWarning": "_data.extent",
    "Marginal": "marginals",
    "Predictive": "_predictive.distribution",
}
_MODULES = ("copulas", "datasets", "inspection", "marginals", "plot", "scoring", "terms", "testing")


def __getattr__(name: str) -> object:
    if name in _HOMES:
        return getattr(_import_module(f"cpbart.{_HOMES[name]}"), name)
    if name in _MODULES:
        return _import_module(f"cpbart.{name}")
    if name == "__version__":
        return _metadata.version("cpbart")
    raise AttributeError(f"module 'cpbart' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted([*__all__, *_MODULES, "__version__"])

"""Marginals, copulas and other arguments as JSON, and back, from a fixed list of known classes.

Anything else is a user's own: the file names its class, and its code must come from the user.
"""

from dataclasses import asdict
from numbers import Integral, Real
from typing import Any

import numpy as np
from scipy import stats

from cpbart._archive import Arrays
from cpbart.copulas._resolve import BY_NAME as COPULAS
from cpbart.marginals import KDE, Auto, Empirical, Parametric
from cpbart.marginals._base import LearntMarginal
from cpbart.marginals._blend import Blend
from cpbart.marginals._curve import Curve
from cpbart.marginals._parametric import FAMILIES, SciPyLaw

_MARGINALS = {kind.__name__: kind for kind in (Auto, KDE, Empirical, Parametric)}
_COPULAS = {kind.__name__: kind for kind in COPULAS.values()}
_NEWER_SCIPY = {
    "Normal": ("mu", "sigma"),
    "Uniform": ("a", "b"),
    "Binomial": ("n", "p"),
    "Logistic": (),
}


class Absent:
    """Stands in for an argument whose code is not in the file."""

    def __init__(self, name: str) -> None:
        self.name = name

    def __repr__(self) -> str:
        return f"<{self.name}, which was not saved>"


def _is_scipys(family: Any) -> bool:
    original = getattr(stats, str(getattr(family, "name", "")), None)
    return isinstance(family, FAMILIES) and type(family) is type(original)


def to_json(value: Any) -> Any:
    kind = type(value)
    if value is None or isinstance(value, str | bool | np.bool_):
        return bool(value) if isinstance(value, np.bool_) else value
    if isinstance(value, Real):
        return int(value) if isinstance(value, Integral) else float(value)
    if isinstance(value, np.ndarray):
        return to_json(value.tolist())
    if isinstance(value, list | tuple | range):
        items = [to_json(item) for item in value]
        return {"tuple": items} if kind is tuple else items
    if kind in _MARGINALS.values() or kind in _COPULAS.values():
        arguments = value.get_params(deep=False) if kind in _MARGINALS.values() else asdict(value)
        return {"class": kind.__name__, "keywords": {k: to_json(v) for k, v in arguments.items()}}
    if _is_scipys(value):
        return {"scipy": value.name}
    if _is_scipys(getattr(value, "dist", None)) and not hasattr(value, "fit"):
        keywords = {name: to_json(v) for name, v in value.kwds.items()}
        return {
            "scipy": value.dist.name,
            "arguments": to_json(list(value.args)),
            "keywords": keywords,
        }
    for name, parameters in _NEWER_SCIPY.items():
        if isinstance(value, getattr(stats, name, ())) and kind.__module__.startswith("scipy."):
            return {"scipy": name, "keywords": {p: to_json(getattr(value, p)) for p in parameters}}
    return {"own": value.name if kind is Absent else kind.__qualname__}


def from_json(saved: Any) -> Any:
    if not isinstance(saved, dict):
        return [from_json(item) for item in saved] if isinstance(saved, list) else saved
    if "tuple" in saved:
        return tuple(from_json(saved["tuple"]))
    if "own" in saved:
        return Absent(str(saved["own"]))
    keywords = {name: from_json(value) for name, value in saved.get("keywords", {}).items()}
    if "class" in saved:
        return (_MARGINALS | _COPULAS)[saved["class"]](**keywords)
    family = getattr(stats, saved["scipy"])
    if not (saved["scipy"] in _NEWER_SCIPY or isinstance(family, FAMILIES)):
        raise ValueError(f"{saved['scipy']} is no SciPy distribution")
    return family(*saved.get("arguments", ()), **keywords) if "keywords" in saved else family


def marginal_to_file(marginal: Any) -> tuple[dict[str, Any], Arrays]:
    described = to_json(marginal)
    if "own" in described:
        return described, {}
    header = {"unfitted": described, "summary": marginal._summary}
    if isinstance(marginal, Parametric):
        law = to_json(marginal.distribution_)
        return law if "own" in law else {**header, "law": law}, {}
    law, curve = marginal._law, marginal._law.curve
    arrays = {"atoms": law.atoms, "masses": law.masses}
    if curve is not None:
        arrays |= {
            "knots": curve.knots,
            "cdf": curve.levels,
            "density": curve.density,
            "bounds": curve.bounds,
        }
    return {**header, "rounded": law.rounded}, arrays


def marginal_from_file(header: dict[str, Any], arrays: Arrays) -> Any:
    if "own" in header:
        return from_json(header)
    marginal = from_json(header["unfitted"])
    marginal._summary = str(header["summary"])
    if isinstance(marginal, LearntMarginal):
        parts = [
            arrays[name] for name in ("knots", "cdf", "density", "bounds") if "knots" in arrays
        ]
        curve = Curve(*parts) if parts else None
        marginal._law = Blend(arrays["atoms"], arrays["masses"], curve, bool(header["rounded"]))
    else:
        marginal._law = SciPyLaw(from_json(header["law"]))
    return marginal

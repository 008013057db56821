"""A state as JSON and arrays, and back. Objects come from a fixed list of known classes.

Anything else is a user's own: the file names its class, and its code must come from the user.
Whatever JSON has no word for is a dictionary whose key "$" says what it is.
"""

from dataclasses import fields, is_dataclass
from numbers import Integral, Real

import numpy as np
from sklearn.frozen import FrozenEstimator

from cpbart._utils.types import Arguments, Foreign, Saved
from cpbart.copulas import Gaussian, Heteroscedastic, SkewNormal, Stack, StudentT
from cpbart.marginals import GLM, KDE, Auto, Empirical, Parametric
from cpbart.marginals._scipy import scipy_from_saved, scipy_to_saved
from cpbart.terms import Forest, Groups, Linear, Monotone, Smooth

CLASSES: dict[str, type] = {
    "Auto": Auto,
    "KDE": KDE,
    "Empirical": Empirical,
    "Parametric": Parametric,
    "GLM": GLM,
    "Gaussian": Gaussian,
    "Heteroscedastic": Heteroscedastic,
    "SkewNormal": SkewNormal,
    "StudentT": StudentT,
    "Stack": Stack,
    "Forest": Forest,
    "Groups": Groups,
    "Linear": Linear,
    "Monotone": Monotone,
    "Smooth": Smooth,
    "FrozenEstimator": FrozenEstimator,
}
_NAME_OF = {kind: name for name, kind in CLASSES.items()}


class Absent:
    """Stands in for an object whose code is not in the file."""

    def __init__(self, name: str) -> None:
        self.name = name

    def __repr__(self) -> str:
        return f"<{self.name}, whose code was not handed to load>"


def encode(value: Foreign, arrays: list[np.ndarray]) -> Foreign:
    """JSON for a value. Its arrays are appended to `arrays`, and named by their positions."""
    if value is None or isinstance(value, str):
        return value
    if isinstance(value, bool | np.bool_):
        return bool(value)
    if isinstance(value, Real):
        return int(value) if isinstance(value, Integral) else float(value)
    if isinstance(value, list | tuple | range):
        items = [encode(item, arrays) for item in value]
        return {"$": "tuple", "items": items} if isinstance(value, tuple) else items
    if isinstance(value, dict) and not all(isinstance(key, str) for key in value):
        return {"$": "pairs", "items": [encode(list(pair), arrays) for pair in value.items()]}
    if isinstance(value, dict):
        entries = {key: encode(item, arrays) for key, item in value.items()}
        return {"$": "dict", "entries": entries} if "$" in entries else entries
    if hasattr(value, "__array__"):
        array = np.asarray(value)
        if array.dtype.kind == "O":
            return encode(array.tolist(), arrays)
        arrays.append(array)
        return {"$": "array", "member": len(arrays) - 1}
    if type(value) in _NAME_OF and (described := _describe(value)) is not None:
        return {"$": "class", **encode(described, arrays)}
    if (dist := scipy_to_saved(value)) is not None:
        return {"$": "scipy", **encode(dist, arrays)}
    return {"$": "own", "name": value.name if type(value) is Absent else type(value).__qualname__}


def _describe(value: Foreign) -> Saved | None:
    """An object of one of `CLASSES`; None if it cannot do without code of the user's."""
    name = _NAME_OF[type(value)]
    if is_dataclass(value):
        return {"name": name, "keywords": {f.name: getattr(value, f.name) for f in fields(value)}}
    if isinstance(value, FrozenEstimator):
        return {"name": name, "keywords": {"estimator": value.estimator}}
    if isinstance(value, Parametric) and scipy_to_saved(value.distribution) is None:
        return None
    fitted = value.__getstate__().get("fitted")
    return {"name": name, "keywords": value.get_params(deep=False), "fitted": fitted}


def decode(saved: Foreign, arrays: dict[str, np.ndarray]) -> Foreign:
    """The value that `encode` was given."""
    if isinstance(saved, list):
        return [decode(item, arrays) for item in saved]
    if not isinstance(saved, dict):
        return saved
    kind = saved.get("$")
    entries = saved["entries"] if kind == "dict" else saved
    parts = {key: decode(item, arrays) for key, item in entries.items()}
    if kind in (None, "dict"):
        return parts
    if kind == "tuple":
        return tuple(parts["items"])
    if kind == "pairs":
        return dict(parts["items"])
    if kind == "array":
        return arrays[f"arrays/{parts['member']}"]
    if kind == "class":
        return build(parts["name"], parts["keywords"], parts.get("fitted"))
    if kind == "scipy":
        return scipy_from_saved(parts)
    if kind == "own":
        return Absent(str(parts["name"]))
    raise ValueError(f"it holds an unknown kind of value, {kind!r}")


def build(name: str, keywords: Arguments, fitted: Saved | None = None) -> Foreign:
    """An object of one of `CLASSES`, perhaps a fitted marginal."""
    built = CLASSES[name](**keywords)
    if fitted is not None:
        built.__setstate__({"fitted": fitted})
    return built

"""The folder of results. Each file says what it was measured with, and where."""

import json
import platform
import re
import subprocess
import sys
from collections.abc import Callable
from datetime import date
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np

from cpbart import __version__
from cpbart._native import cpu

FOLDER = Path(__file__).parent / "results"
PEERS = ("bartz", "catboost", "ngboost", "pytabkit", "quantile-forest", "stochtree")
PEERS += ("gpboost", "lifelines", "scikit-learn", "scikit-survival", "statsmodels")

Results = dict[str, np.ndarray]


def _processor() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().split("\n\n")[0].splitlines() if info.exists() else []
    fields = {key.strip(): value.strip() for key, _, value in (own.partition(":") for own in lines)}
    if "model name" not in fields:
        return platform.processor() or platform.machine()
    return f"{fields['model name']}, family {fields.get('cpu family')}, model {fields.get('model')}"


def _dbarts_version() -> dict[str, str]:
    command = ["Rscript", "-e", 'cat(format(packageVersion("dbarts")))']
    try:
        return {"dbarts": subprocess.check_output(command, text=True, stderr=subprocess.DEVNULL)}
    except (OSError, subprocess.CalledProcessError):
        return {}


@cache
def provenance() -> dict[str, Any]:
    installed = {own.name.replace("_", "-"): own.version for own in metadata.distributions()}
    return {
        "script": Path(sys.argv[0]).name,
        "cpbart": __version__,
        "date": date.today().isoformat(),
        "processor": _processor(),
        "kernel": cpu.active(),
        "installed": {own: installed[own] for own in PEERS if own in installed} | _dbarts_version(),
    }


def read(name: str) -> dict[str, Any]:
    path = FOLDER / f"{name}.json"
    return json.loads(path.read_text()) if path.exists() else {}


def write(name: str, content: dict[str, Any]) -> None:
    """With a line for each key, so that a change is easy to read."""
    path = FOLDER / f"{name}.json"
    path.parent.mkdir(parents=True, exist_ok=True)
    content = {"measured with": None} | content | {"measured with": provenance()}
    lines = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in content.items())
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n")


def kept(name: str, key: str, compute: Callable[[], Results]) -> Results:
    """Compute a result once, so that a long run can stop and go on. Delete its file to redo it."""
    name = "raw/" + re.sub(r"[^\w=.-]+", "_", name)
    if key not in read(name):
        rounded = np.vectorize(lambda value: float(f"{value:.6g}"))
        found = {measure: rounded(value).tolist() for measure, value in compute().items()}
        write(name, read(name) | {key: found})
    return {measure: np.array(value) for measure, value in read(name)[key].items()}

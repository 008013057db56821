"""Printing tables and saving figures."""

import ast
import json
import math
from collections.abc import Iterable, Sequence
from typing import Any

import results


def table(
    title: str, header: Sequence[Any], rows: Iterable[Sequence[Any]], name: str | None = None
) -> None:
    """As Markdown, each row as soon as it is ready. One with a `name` is kept for `publish.py`."""
    print(f"\n### {title}\n")
    for row in (header, ["---"] * len(header)):
        print("|", " | ".join(map(str, row)), "|")
    cells = []
    for row in rows:
        cells.append(list(map(str, row)))
        print("|", " | ".join(cells[-1]), "|", flush=True)
    if name:
        content = {"title": title, "header": list(map(str, header)), "rows": cells}
        results.write(f"tables/{name}", content)


def figures(value: float, digits: int = 4) -> str:
    """Significant figures, and never an exponent."""
    size = math.floor(math.log10(abs(value))) if value and math.isfinite(value) else 0
    return f"{value:,.{max(digits - 1 - size, 0)}f}"


def last_json(output: bytes) -> dict[str, float]:
    """What a job that ran in another process printed last."""
    return json.loads(output.splitlines()[-1])


def save(figure: Any, name: str) -> None:
    results.FOLDER.mkdir(exist_ok=True)
    figure.savefig(results.FOLDER / f"{name}.png", dpi=100)
    print(f"\nSaved {results.FOLDER / name}.png")


def setting(text: str) -> tuple[str, object]:
    """An argument of the estimator, from name=value on the command line."""
    name, value = text.split("=", 1)
    try:
        return name, ast.literal_eval(value)
    except (ValueError, SyntaxError):
        return name, value

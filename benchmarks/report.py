"""Printing tables and saving figures."""

import ast
from collections.abc import Iterable, Sequence
from typing import Any

from folds import RESULTS


def table(title: str, header: Sequence[Any], rows: Iterable[Sequence[Any]]) -> None:
    """As Markdown, each row as soon as it is ready."""
    print(f"\n### {title}\n")
    for row in (header, ["---"] * len(header)):
        print("|", " | ".join(map(str, row)), "|")
    for row in rows:
        print("|", " | ".join(map(str, row)), "|", flush=True)


def figures(value: float, digits: int = 4) -> str:
    return f"{value:,.0f}" if abs(value) >= 10 ** (digits - 1) else f"{value:#.{digits}g}"


def save(figure: Any, name: str) -> None:
    RESULTS.mkdir(exist_ok=True)
    figure.savefig(RESULTS / f"{name}.png", dpi=100)
    print(f"\nSaved {RESULTS / name}.png")


def setting(text: str) -> tuple[str, object]:
    """An argument of the estimator, from name=value on the command line."""
    name, value = text.split("=", 1)
    try:
        return name, ast.literal_eval(value)
    except (ValueError, SyntaxError):
        return name, value

"""This version's times over those of an earlier one, which is installed in a folder of its own."""

import os
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import report

HERE = Path(__file__).parent
ROUNDS = {400: 3, 2400: 3, 50_000: 1}  # by rows


def seconds(n_rows: int, folder: Path | None) -> float:
    environment = {**os.environ, "OMP_NUM_THREADS": "1"}
    if folder:
        environment["PYTHONPATH"] = str(folder)
    command = [sys.executable, HERE / "speed_worker.py", "auto", str(n_rows), "2000"]
    return report.last_json(subprocess.check_output(command, env=environment))["seconds"]


def compare(folder: Path) -> Iterator[list[str]]:
    for n_rows, n_rounds in ROUNDS.items():
        times = np.array(
            [[seconds(n_rows, own) for own in (None, folder)] for _ in range(n_rounds)]
        )
        ratio = np.median(times[:, 0] / times[:, 1])
        yield [f"{n_rows:,}", *(f"{own:.1f}" for own in np.median(times, axis=0)), f"{ratio:.2f}"]


def main(folder: Path) -> None:
    header = ["rows", "this version, s", "the earlier one, s", "ratio"]
    report.table('A fit of copula="auto" on one core', header, compare(folder), "speed-release")

"""Held-out CRPS against seconds, and effective draws per second, on each set's first fold."""

from collections.abc import Iterator
from pathlib import Path
from time import process_time
from typing import Any

import matplotlib.pyplot as plt
import numpy as np

import ours
import report
from folds import held_out_masks, read_table

SETS = ("concrete", "power_plant", "bike")
SWEEPS = (200, 600, 2000)
INFORMED = (0.0, None)


def runs(file: Path, informed: float | None) -> Iterator[tuple[float, float, float]]:
    """For four chains of each length: seconds, CRPS, and effective draws of a fitted value."""
    X, y = read_table(file)
    test = next(held_out_masks(file.stem, len(y)))
    for sweeps in SWEEPS:
        start = process_time()
        model = ours.fit(
            X[~test], y[~test], n_burn=sweeps // 2, n_draws=sweeps // 2, informed_moves=informed
        )
        seconds, ess = process_time() - start, model.diagnostics().ess
        fitted = np.median([size for name, size in ess.items() if name.startswith("fitted")])
        yield seconds, model.predict_dist(X[test]).crps(y[test]).mean(), fitted


def main(folder: Path) -> None:
    figure, axes = plt.subplots(1, 3, figsize=(11, 3.3), layout="constrained")
    rows: list[list[Any]] = []
    for ax, name in zip(axes, SETS, strict=True):
        for informed in INFORMED:
            seconds, crps, ess = np.transpose(list(runs(folder / f"{name}.csv", informed)))
            ax.semilogx(seconds, crps, "o-", label=f"informed_moves={informed}")
            cells = [
                f"{report.figures(c)} in {s:.2g} s" for c, s in zip(crps, seconds, strict=True)
            ]
            rows.append([name, informed, *cells, f"{ess[-1] / seconds[-1]:.2g}"])
        ax.set(title=name, xlabel="seconds to fit, one core")
    axes[0].set_ylabel("held-out CRPS")
    axes[0].legend(frameon=False)
    header = [
        "data",
        "informed_moves",
        *(f"{sweeps:,} sweeps" for sweeps in SWEEPS),
        "effective draws a second",
    ]
    report.table("CRPS against time", header, rows)
    report.save(figure, "time-to-accuracy")

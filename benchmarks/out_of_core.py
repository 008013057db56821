"""A fit from a folder of Parquet files on a local Dask cluster, beside the same fit in memory."""

import argparse
import json
import subprocess
import sys
import tempfile
from pathlib import Path
from time import perf_counter

import numpy as np
import pandas as pd

import ours
import report
from speed_worker import friedman_mean, peak_gigabytes

ROWS_IN_FILE = 10_000
SETTINGS = {"n_chains": 2, "n_burn": 1000, "n_draws": 100, "n_jobs": 2}


def partition(number: int, n_columns: int) -> pd.DataFrame:
    rng = np.random.default_rng(number)
    X = rng.random((ROWS_IN_FILE, n_columns))
    y = friedman_mean(X) + rng.standard_normal(len(X))
    return pd.DataFrame(np.c_[X, y], columns=[*(f"x{k}" for k in range(n_columns)), "y"])


def scored(X: object, y: object, held_out: int) -> dict[str, float]:
    start = perf_counter()
    model = ours.fit(X, y, **SETTINGS)
    found = {"seconds": perf_counter() - start, "peak": peak_gigabytes()}
    new = partition(held_out, model.n_features_in_)
    return found | {"crps": model.predict_dist(new.drop(columns="y")).crps(new.y).mean()}


def in_memory(folder: Path, n_files: int) -> dict[str, float]:
    table = pd.concat(map(pd.read_parquet, sorted(folder.iterdir())), ignore_index=True)
    y = table.pop("y")
    return scored(table, y, n_files) | {"workers": 0}


def on_a_cluster(folder: Path, n_files: int) -> dict[str, float]:
    import dask.dataframe
    from distributed import Client

    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with Client(n_workers=2, threads_per_worker=1, **local) as client:
        table = dask.dataframe.read_parquet(folder)
        found = scored(table.drop(columns="y"), table.y, n_files)
        return found | {"workers": max(client.run(peak_gigabytes).values())}


def compare(n_files: int, n_columns: int) -> None:
    size = 8 * n_files * ROWS_IN_FILE * n_columns / 1e9
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for k in range(n_files):
            file = Path(folder, f"{k:05}.parquet")
            partition(k, n_columns).to_parquet(file, compression=None, use_dictionary=False)
        for job in ("on_a_cluster", "in_memory"):  # each in a process, whose peak is its own
            command = [sys.executable, __file__, "--files", str(n_files), "--job", job, folder]
            found = report.last_json(subprocess.check_output(command))
            peaks = (found["peak"], found["peak"] / size, found["workers"])
            cells = [*(f"{own:.2f}" if own else "" for own in peaks), f"{found['seconds']:.0f}"]
            rows.append([job.replace("_", " "), *cells, f"{found['crps']:.4f}"])
    title = f"{n_files * ROWS_IN_FILE:,} x {n_columns}, which is {size:.2f} GB as floats"
    header = ["fit", "peak, GB", "over the table", "a worker's peak, GB", "s", "held-out CRPS"]
    report.table(title, header, rows, "out-of-core")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--files", type=int, default=150, help=f"of {ROWS_IN_FILE:,} rows each")
    parser.add_argument("--columns", type=int, default=300)
    parser.add_argument("--job", nargs=2, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.job:
        print(json.dumps(globals()[options.job[0]](Path(options.job[1]), options.files)))
    else:
        compare(options.files, options.columns)

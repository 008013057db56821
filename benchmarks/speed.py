"""Speed and memory beside the peers, as ratios within one run. For an idle Linux machine."""

import argparse
import os
import subprocess
import sys
import tempfile
from itertools import product
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import report
import speed_accuracy
import speed_features
import speed_predictions
import speed_release
import speed_to_error
from cpbart._native import cpu
from cpbart._sampler.warm_start import MIN_TABLE_ROWS

HERE = Path(__file__).parent
# Rows, and the sweeps of every method there. Half are burn-in.
SWEEPS = {500: 2000, 5000: 2000, 50_000: 400, 463_715: 100}
FLAGS = {"portable": [], "avx2": ["-march=haswell"], "avx512": ["-march=skylake-avx512"]}


def work(job: str, n_rows: int, n_sweeps: int, kernel: str = "") -> dict[str, float]:
    environment = {**os.environ, "CPBART_KERNEL": kernel, "OMP_NUM_THREADS": "1"}
    command = [sys.executable, HERE / "speed_worker.py", job, str(n_rows), str(n_sweeps)]
    return report.last_json(subprocess.check_output(command, env=environment))


def floor_seconds() -> dict[int, float]:
    with tempfile.TemporaryDirectory() as folder:
        program = Path(folder, "floor")
        kernel = cpu.active()
        flags = ["-O3", f"-DTARGET_{kernel}", *FLAGS[kernel]]
        subprocess.run(["cc", *flags, HERE / "floor.c", "-lm", "-o", program], check=True)
        return {n: float(subprocess.check_output([program, str(n)]).split()[0]) for n in SWEEPS}


def fits(n_rounds: int, stochtree: bool) -> dict[str, dict[int, float]]:
    """At each size the methods take turns, and a ratio is the median over the rounds.

    Returns the seconds for each sweep, by method and rows.
    """
    jobs = {f"cpbart, {kernel}": ("cpbart", kernel) for kernel in cpu.available()[::-1]}
    fastest = next(iter(jobs))
    jobs["cpbart, full sweeps"] = ("full_sweeps", "")
    ours = list(jobs)
    jobs |= {"dbarts": ("dbarts", ""), "bartz, warm": ("bartz", "")}
    if stochtree:
        jobs["stochtree"] = ("stochtree", "")
    floor = floor_seconds()
    runs = {(name, n): [] for name in jobs for n in SWEEPS}
    for n, _, (name, (job, kernel)) in product(SWEEPS, range(n_rounds), jobs.items()):
        if job == "full_sweeps" and n < MIN_TABLE_ROWS:  # where every sweep is a full one
            runs[name, n] = runs[fastest, n]
        elif not (runs[name, n] and (name == "stochtree" or n == max(SWEEPS))):  # those are slow
            runs[name, n].append(work(job, n, SWEEPS[n], kernel))
            print(f"{name}, {n:,} rows: {runs[name, n][-1]['seconds']:.3g} s", file=sys.stderr)

    def rounds(name: str, n: int, measure: str = "seconds") -> np.ndarray:
        return np.array([run[measure] for run in runs[name, n]])

    def per_sweep(name: str, measure: str = "seconds") -> list[float]:
        return [1e3 * np.median(rounds(name, n, measure)) / SWEEPS[n] for n in SWEEPS]

    times = {name: per_sweep(name) for name in jobs}
    times["bartz, cold"] = per_sweep("bartz, warm", "cold")
    times["floor"] = [1e3 * seconds for seconds in floor.values()]
    header = ["rows", *(f"{n:,}" for n in SWEEPS)]
    rows = [[name, *(report.figures(t, 3) for t in own)] for name, own in times.items()]
    of_peers = {n: np.minimum(rounds("dbarts", n), rounds("bartz, warm", n)) for n in SWEEPS}
    for name in ours:
        ratios = [np.median(of_peers[n] / rounds(name, n)) for n in SWEEPS]
        rows.append([f"ratio: the faster peer / {name}", *(f"{ratio:.1f}" for ratio in ratios)])
    report.table("Milliseconds of a whole fit for each sweep", header, rows, "speed-fits")
    libraries = [fastest, *(name for name in jobs if name not in ours)]
    peaks = ([own, *(f"{rounds(own, n, 'peak').max():.2f}" for n in SWEEPS)] for own in libraries)
    report.table("Peak memory in GB, with the input", header, peaks, "speed-memory")

    figure, ax = plt.subplots(figsize=(7.5, 4), layout="constrained")
    for name, own in times.items():
        ax.loglog(list(SWEEPS), own, "o-" if name in ours else "o--", label=name)
    ax.set(xlabel="rows", ylabel="milliseconds a sweep, one core")
    figure.legend(loc="outside right center", frameon=False)
    report.save(figure, "speed")
    times["cpbart"] = times[fastest]
    return {
        name: dict(zip(SWEEPS, np.divide(own, 1e3), strict=True)) for name, own in times.items()
    }


def largest() -> None:
    measures = ("fit", "fit_peak", "crps")
    jobs = {"gaussian": "largest", "auto": "largest_auto"}
    found = ((copula, work(job, 463_715, 2000)) for copula, job in jobs.items())
    rows = ([copula, *(report.figures(own[key], 3) for key in measures)] for copula, own in found)
    header = ["copula", "fit, s", "peak, GB", "held-out CRPS"]
    report.table("A whole fit to 463,715 x 90, on all cores", header, rows, "speed-largest")


def main() -> None:
    parts = ["fits", "features", "predictions", "accuracy", "largest", "release"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, nargs="?", metavar="DATA")
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    parser.add_argument("--rounds", type=int, default=3, help="of the fits")
    parser.add_argument("--no-stochtree", dest="stochtree", action="store_false")
    parser.add_argument("--release", type=Path, help="where pip --target put an earlier cpbart")
    options = parser.parse_args()
    if "fits" in options.only:
        speed_to_error.main(fits(options.rounds, options.stochtree))
    if "features" in options.only:
        speed_features.main()
    if "predictions" in options.only and options.folder:
        speed_predictions.main(options.folder)
    if "accuracy" in options.only and options.folder:
        speed_accuracy.main(options.folder)
    if "largest" in options.only:
        largest()
    if "release" in options.only and options.release:
        speed_release.main(options.release)


if __name__ == "__main__":
    main()

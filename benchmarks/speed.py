"""Speed and memory beside the peers, as ratios within one run. For an idle Linux machine."""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt

import report
import speed_accuracy
import speed_features
from cpbart._native import cpu

HERE = Path(__file__).parent
# Rows, and the sweeps of every method there. Half are burn-in.
SWEEPS = {500: 2000, 5000: 2000, 50_000: 400, 463_715: 100}
FLAGS = {"portable": [], "avx2": ["-march=haswell"], "avx512": ["-march=skylake-avx512"]}


def work(job: str, n_rows: int, n_sweeps: int, kernel: str = "") -> dict[str, float]:
    environment = {**os.environ, "CPBART_KERNEL": kernel, "OMP_NUM_THREADS": "1"}
    command = [sys.executable, HERE / "speed_worker.py", job, str(n_rows), str(n_sweeps)]
    return json.loads(subprocess.check_output(command, env=environment).splitlines()[-1])


def floor_seconds() -> dict[int, float]:
    with tempfile.TemporaryDirectory() as folder:
        program = Path(folder, "floor")
        kernel = cpu.active()
        flags = ["-O3", f"-DTARGET_{kernel}", *FLAGS[kernel]]
        subprocess.run(["cc", *flags, HERE / "floor.c", "-lm", "-o", program], check=True)
        return {n: float(subprocess.check_output([program, str(n)]).split()[0]) for n in SWEEPS}


def fits() -> None:
    jobs = {f"cpbart, {kernel}": ("cpbart", kernel) for kernel in cpu.available()[::-1]}
    jobs |= {"bartz, warm": ("bartz", ""), "stochtree": ("stochtree", "")}
    runs = {
        (name, n): work(job, n, sweeps, kernel)
        for n, sweeps in SWEEPS.items()
        for name, (job, kernel) in jobs.items()
    }
    times = {name: [1e3 * runs[name, n]["seconds"] / SWEEPS[n] for n in SWEEPS] for name in jobs}
    times["bartz, cold"] = [1e3 * runs["bartz, warm", n]["cold"] / SWEEPS[n] for n in SWEEPS]
    times["floor"] = [1e3 * seconds for seconds in floor_seconds().values()]
    header = ["rows", *(f"{n:,}" for n in SWEEPS)]
    rows = [[name, *(report.figures(t, 3) for t in own)] for name, own in times.items()]
    ours = [name for name in jobs if name.startswith("cpbart")]
    for above, below in [*(("bartz, warm", name) for name in ours), (ours[0], "floor")]:
        ratios = [f"{a / b:.1f}" for a, b in zip(times[above], times[below], strict=True)]
        rows.append([f"ratio: {above} / {below}", *ratios])
    report.table("Milliseconds of a whole fit for each sweep", header, rows)
    peaks = ([name, *(f"{runs[name, n]['peak']:.2f}" for n in SWEEPS)] for name in jobs)
    report.table("Peak memory in GB, with the input", header, peaks)

    figure, ax = plt.subplots(figsize=(7.5, 4), layout="constrained")
    for name, own in times.items():
        ax.loglog(list(SWEEPS), own, "o-" if name in ours else "o--", label=name)
    ax.set(xlabel="rows", ylabel="milliseconds a sweep, one core")
    figure.legend(loc="outside right center", frameon=False)
    report.save(figure, "speed")


def largest() -> None:
    result = work("largest", 463_715, 2000)
    header = ["fit, s", "peak, GB", "predict, s", "peak, GB"]
    row = [report.figures(result[key], 3) for key in ("fit", "fit_peak", "predict", "peak")]
    report.table(
        "The default fit to 463,715 x 90, on all cores, and a mean for each row",
        header,
        [row],
    )


def main() -> None:
    parts = ["fits", "features", "accuracy", "largest"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, nargs="?", help="holds concrete, power_plant and bike")
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    options = parser.parse_args()
    if "fits" in options.only:
        fits()
    if "features" in options.only:
        speed_features.main()
    if "accuracy" in options.only and options.folder:
        speed_accuracy.main(options.folder)
    if "largest" in options.only:
        largest()


if __name__ == "__main__":
    main()

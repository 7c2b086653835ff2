"""Runs benchmarks, and prints their table: `python -m benchmarks [quick | large | NAME ...]`.

Every job has one BLAS thread per rank. Raw figures, a log and the scaling plot go to results/benchmarks.
"""

import json
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

OUTPUT = Path("results/benchmarks")
AGREEMENT = 1e-4  # relative, between the two sides' answers


def job(name, *arguments, ranks=1):
    launcher = shutil.which("mpirun", path=f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    command = [launcher, "-n", str(ranks)] * (ranks > 1) + [sys.executable, "-m", "benchmarks.jobs", name]
    threads = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
    with (OUTPUT / "log.txt").open("a") as log:
        printed = subprocess.check_output([*command, json.dumps(arguments)], stderr=log, env=os.environ | threads)
    measured = json.loads(printed.splitlines()[-1])
    with (OUTPUT / "raw.jsonl").open("a") as raw:
        print(json.dumps({"job": name, "ranks": ranks, **measured}), file=raw)
    return measured


def row(work, peer, figures, value, relation, target):
    is_met = value >= target if relation == "≥" else value <= target
    print(
        f"| {work} | {peer} | {figures} | {value:.3g} | {relation} {target} | {'met' if is_met else 'missed'} |",
        flush=True,
    )


def faster(work, peer, measured, target):
    if measured["mismatch"] > AGREEMENT:
        sys.exit(f"{work}: the answers differ by {measured['mismatch']:.1e}")
    figures = f"{measured['ours']:.3g} s against {measured['theirs']:.3g} s; answers within {measured['mismatch']:.0e}"
    row(work.format(f"{measured['size']:,}"), peer, figures, measured["theirs"] / measured["ours"], "≥", target)


def on_two_ranks(name, cells, repeats):
    """The pair of runs with the median ratio."""
    pairs = [(job(name, cells), job(name, cells, ranks=2)) for _ in range(repeats)]
    one, two = sorted(pairs, key=lambda pair: pair[0]["ours"] / pair[1]["ours"])[repeats // 2]
    return two | {"theirs": one["ours"], "mismatch": abs(two["answer"] / one["answer"] - 1)}


def paper():
    def seconds():
        start = time.perf_counter()
        command = [sys.executable, "-m", "roomfenicsx", "run", "paper", "-o", OUTPUT / "paper"]
        subprocess.run(command, capture_output=True, check=True)
        return time.perf_counter() - start

    seconds()  # compiles the forms
    times = sorted(seconds() for _ in range(5))
    row("`run paper` with figures: seconds", "", f"five runs, {times[0]:.1f} to {times[-1]:.1f} s", times[2], "≤", 30)


def dense():
    faster("Design at order {}", "python-control with Slycot", job("against_dense", 20), 300)


def pymor():
    faster("Balanced truncation at order {}", "pyMOR's `BTReductor`", job("against_pymor", 80), 20)


def splu():
    m = job("against_splu", 160)
    figures = f"{m['ours']:.3g} s against {m['theirs']:.3g} s"
    row(f"Design at order {m['size']:,}", "one SciPy `splu`", figures, m["ours"] / m["theirs"], "≤", 25)
    row("A second controller", "the first", f"{m['second']:.3g} s", m["second"] / m["ours"], "≤", 0.7)


def newton():
    faster("Flow at {} unknowns", "plain Newton with MUMPS", job("against_newton", 160), 2)


def parallel_flow():
    faster("Flow at {} unknowns, 2 ranks", "1 rank", on_two_ranks("flow", 320, repeats=3), 1.4)


def parallel_study():
    faster("Whole run at order {}, 2 ranks", "1 rank", on_two_ranks("study_2d", 320, repeats=1), 1.25)


def scaling():
    from matplotlib.figure import Figure

    runs = [job("study_2d", cells) for cells in (80, 140, 250)]
    sizes, figure = [run["size"] for run in runs], Figure((8, 3.2), layout="constrained")
    plots = (("ours", "Time", "s", 16), ("gibibytes", "Peak memory", "GiB", 13))
    for axes, (key, title, unit, target) in zip(figure.subplots(1, 2), plots, strict=True):
        values = [run[key] for run in runs]
        figures = f"{values[-1]:.3g} {unit} against {values[0]:.3g} {unit}"
        row(f"{title} at order {sizes[-1]:,}", f"order {sizes[0]:,}", figures, values[-1] / values[0], "≤", target)
        axes.loglog(sizes, values, "o-", label="whole run")
        axes.loglog(sizes, [values[0] * size / sizes[0] for size in sizes], ":", color="grey", label="proportional")
        axes.set(xlabel="plant order", ylabel=f"{title} ({unit})")
        axes.set_xticks(sizes, [f"{size:,}" for size in sizes])
        axes.set_xticks([], minor=True)
        axes.legend(frameon=False)
    figure.savefig(OUTPUT / "scaling.png", dpi=110)


def iterations():
    for cell_size in (0.5, 0.25, 0.125):
        m = job("iterations", cell_size, ranks=2)
        print(
            f"| 3D flow at {m['size']:,} unknowns | | Krylov steps by Newton step: {m['iterations']} | | | |",
            flush=True,
        )


def large_run(work, m, minutes):
    stages = ", ".join(f"{stage} {seconds:.0f} s" for stage, seconds in m["timings"].items() if seconds >= 1)
    row(f"{work}: minutes", "", stages, m["ours"] / 60, "≤", minutes)
    row(f"{work}: GiB", "", f"margin {m['answer']:.3g}, final error {m['final_error']:.1e}", m["gibibytes"], "≤", 16)


def million_2d():
    m = job("study_2d", 502, ranks=int(os.environ.get("RANKS", 2)))
    large_run(f"2D at order {m['size']:,}", m, 30)


def million_3d():
    m = job("study_3d", 0.095, ranks=2)
    large_run(f"3D at {m['flow_unknowns']:,} flow unknowns", m, 40)


SETS = {
    "quick": (paper, dense, pymor, splu, newton),
    "large": (parallel_flow, parallel_study, scaling, iterations, million_2d, million_3d),
}
CHOICES = SETS | {benchmark.__name__: (benchmark,) for members in SETS.values() for benchmark in members}

if unknown := set(sys.argv[1:]) - set(CHOICES):
    sys.exit(f"Unknown benchmark {unknown.pop()}. Choose from: {', '.join(CHOICES)}.")
OUTPUT.mkdir(parents=True, exist_ok=True)
print("| Work | Compared with | Measured | Result | Target | |\n|---|---|---|---|---|---|", flush=True)
for choice in sys.argv[1:] or ["quick"]:
    for benchmark in CHOICES[choice]:
        benchmark()

"""Runs benchmarks, and prints their table: `python -m benchmarks [quick | large | NAME ...]`.

The last lines name the targets that were missed. Every job has one BLAS thread per rank.
Raw figures, a log and the scaling plot go to results/benchmarks.
"""

import io
import json
import os
import shutil
import subprocess
import sys
import tarfile
import time
from pathlib import Path

import numpy as np

from benchmarks.targets import print_head, print_missed, row

OUTPUT = Path("results/benchmarks")
BASELINE = "7ab55bf"  # the release that simulated on the full matrices
AGREEMENT = 1e-4  # relative, between the two sides' answers
LAST_READINGS = 2e-3  # The baseline's own time steps err by about this.


def environment(is_baseline):
    variables = os.environ | dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
    if not is_baseline:
        return variables
    if not (folder := OUTPUT / BASELINE).exists():
        archive = subprocess.check_output(["git", "archive", BASELINE, "src"])
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder, filter="data")
    return variables | {"PYTHONPATH": str(folder.resolve() / "src")}


def job(name, *arguments, ranks=1, is_baseline=False):
    launcher = shutil.which("mpirun", path=f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    command = [launcher, "-n", str(ranks)] * (ranks > 1) + [sys.executable, "-m", "benchmarks.jobs", name]
    with (OUTPUT / "log.txt").open("a") as log:
        printed = subprocess.check_output([*command, json.dumps(arguments)], stderr=log, env=environment(is_baseline))
    measured = json.loads(printed.splitlines()[-1])
    with (OUTPUT / "raw.jsonl").open("a") as raw:
        print(json.dumps({"job": name, "ranks": ranks, "is_baseline": is_baseline, **measured}), file=raw)
    return measured


def faster(work, peer, measured, target):
    if measured["mismatch"] > AGREEMENT:
        sys.exit(f"{work}: the answers differ by {measured['mismatch']:.1e}")
    figures = f"{measured['ours']:.3g} s against {measured['theirs']:.3g} s; answers within {measured['mismatch']:.0e}"
    row(work.format(f"{measured['size']:,}"), peer, figures, measured["theirs"] / measured["ours"], "≥", target)


def beside(ours, theirs):
    if np.abs(np.subtract(ours.get("last_readings", 0), theirs.get("last_readings", 0))).max() > LAST_READINGS:
        sys.exit(f"the runs end apart: {ours['last_readings']} and {theirs['last_readings']}")
    mismatch = np.abs(np.divide(ours["answer"], theirs["answer"]) - 1).max()
    return ours | {"theirs": theirs["ours"], "their_gibibytes": theirs.get("gibibytes"), "mismatch": mismatch}


def median_pair(measure, repeats):
    return sorted((measure() for _ in range(repeats)), key=lambda m: m["theirs"] / m["ours"])[repeats // 2]


def on_two_ranks(name, cells, repeats):
    return median_pair(lambda: beside(job(name, cells, ranks=2), job(name, cells)), repeats)


def against_baseline(name, *arguments, ranks=1, repeats=1):
    def pair():
        return beside(*(job(name, *arguments, ranks=ranks, is_baseline=flag) for flag in (False, True)))

    return median_pair(pair, repeats)


def stages_of(m):
    return ", ".join(f"{stage} {seconds:.0f} s" for stage, seconds in m["timings"].items() if seconds >= 1)


def paper():
    def process(is_baseline):
        folder, start = OUTPUT / f"paper-{is_baseline}", time.perf_counter()
        command = [sys.executable, "-m", "roomfenicsx", "run", "paper", "-o", folder]
        subprocess.run(command, capture_output=True, check=True, env=environment(is_baseline))
        seconds, entries = time.perf_counter() - start, json.loads((folder / "summary.json").read_bytes())
        margins = [entry["stability_margin"] for entry in entries["controllers"].values()]
        return {"size": entries["plant"]["order"], "ours": seconds, "answer": margins}

    faster("The paper's stages", BASELINE, against_baseline("whole_paper", repeats=3), 4)
    faster("`run paper` with figures", BASELINE, median_pair(lambda: beside(process(False), process(True)), 3), 2)


def small_plant():
    faster("Simulation at order {}", BASELINE, against_baseline("small_plant"), 50)


def whole_run():
    faster("Whole run at order {}", BASELINE, against_baseline("study_2d", 160, repeats=3), 2)


def buoyant_office():
    m = job("buoyant_office")
    figures = f"{m['ours']:.3g} s against {m['theirs']:.3g} s"
    row(f"Buoyant office to controller, order {m['size']:,}", "`splu`", figures, m["ours"] / m["theirs"], "≤", 80)


def classroom_days():
    m = job("classroom_days")
    each = m["ours"] / len(m["answer"])
    figures = f"{each:.3g} s against {m['theirs']:.3g} s; for both: {stages_of(m)}"
    row(f"`classroom` for each controller, order {m['size']:,}", "`splu`", figures, each / m["theirs"], "≤", 150)


def small_classroom():
    full = job("classroom_simulated", 3, "full")
    for days, target in ((3, 3), (30, 20), (365, 60)):
        m = job("classroom_simulated", days, "reduced")
        if m["method"] != "reduced":
            sys.exit(f"the full room took over {days} days of the classroom")
        work = f"{days} days of `classroom` on the small model"
        peer = '`"full"`' if days == 3 else '`"full"`, extrapolated from 3 days'
        theirs = full["ours"] * days / 3
        figures = f"{m['ours']:.0f} s against {theirs:.0f} s; {m['gibibytes']:.2g} GiB"
        row(work, peer, figures, theirs / m["ours"], "≥", target)
        if days == 3:
            errors = np.subtract(m["readings"], full["readings"])
            row("Its reading's rms error in K", peer, "", np.sqrt(np.mean(errors**2)), "≤", 0.05)
            row("Its energy's error in %", peer, "", 100 * abs(m["energy"] / full["energy"] - 1), "≤", 1)


def meeting_room():
    m, full = job("whole_case", "meeting-room"), job("meeting_room_in_full", 2)
    figures = f"{m['ours']:.0f} s against {full['ours']:.0f} s: {stages_of(m)}"
    row("`meeting-room`, whole", "two days of PI in full", figures, m["ours"] / full["ours"], "≤", 1)
    share_of_trials("meeting-room", m)


def short_jobs():
    job("whole_case", "room")  # compiles the forms
    for name in ("room", "floor-heating"):
        m = job("whole_case", name)
        row(f"`{name}`, whole: seconds", "", stages_of(m), m["ours"], "≤", 60)
        share_of_trials(name, m)


def share_of_trials(name, m):
    trials = m["timings"]["robustness"]
    row(f"The robustness trials of `{name}`", "its whole run", f"{trials:.3g} s", trials / m["ours"], "≤", 0.25)


def classroom_week():
    m = job("classroom_week")
    row("A week of `classroom` without buoyancy: seconds", "", stages_of(m), m["ours"], "≤", 30)


def memory(work, name):
    m = job(name)
    row(f"{work}: GB", "", f"{m['ours']:.0f} s: {stages_of(m)}", m["gibibytes"] * 2**30 / 1e9, "≤", 1)


def logged_year():
    memory("A year of a log of minutes", "logged_year")


def twenty_zones():
    memory("A week of 20 zones", "twenty_zones")


def planned_week():
    m = job("planned_week")
    week = m["timings"]["simulate"]
    figures = f"{week:.3g} s against {m['ours'] - week:.3g} s; robustness {m['timings']['robustness']:.3g} s"
    row("A week with a predictive controller", "the rest of its run", figures, week / (m["ours"] - week), "≤", 1)


def energyplus():
    m = job("against_energyplus")
    for clock, ours, theirs in (("wall", m["ours"], m["theirs"]), ("CPU", m["our_cpu"], m["their_cpu"])):
        figures = f"{ours:.3g} s against {theirs:.3g} s; heating and cooling within {m['mismatch']:.1%}"
        row(f"A year of a well-mixed office: {clock} time", "EnergyPlus", figures, ours / theirs, "≤", 3)


def radiation():
    for dimension in (2, 3):
        off, on = (job("radiating", dimension, radiation) for radiation in (False, True))
        for key, what, unit in (("ours", "CPU time", "s"), ("gibibytes", "peak memory", "GiB")):
            work = f"Design with radiation in {dimension}D, order {on['size']:,}: {what}"
            row(work, "without", f"{on[key]:.3g} {unit} against {off[key]:.3g} {unit}", on[key] / off[key], "≤", 2)


def dense():
    faster("Design at order {}", "python-control with Slycot", job("against_dense", 20), 1000)


def pymor():
    faster("Balanced truncation at order {}", "pyMOR's `BTReductor`", job("against_pymor", 80), 20)


def splu():
    m = job("against_splu", 160)
    figures = f"{m['ours']:.3g} s against {m['theirs']:.3g} s"
    row(f"Design at order {m['size']:,}", "one SciPy `splu`", figures, m["ours"] / m["theirs"], "≤", 10)
    row("A second controller", "the first", f"{m['second']:.3g} s", m["second"] / m["ours"], "≤", 0.7)


def newton():
    faster("Flow at {} unknowns", "plain Newton with MUMPS", job("against_newton", 160), 2)


def parallel_flow():
    faster("Flow at {} unknowns, 2 ranks", "1 rank", on_two_ranks("flow", 320, repeats=3), 1.4)


def parallel_study():
    faster("Whole run at order {}, 2 ranks", "1 rank", on_two_ranks("study_2d", 320, repeats=1), 1.7)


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
    runs = [job("iterations", cell_size, ranks=2) for cell_size in (0.5, 0.25, 0.125, 0.095)]
    means = [np.mean(m["iterations"]) for m in runs]
    figures = ", ".join(f"{mean:.0f} at {m['size']:,}" for mean, m in zip(means, runs, strict=True))
    row("Krylov steps of the 3D flow", "the coarsest mesh", figures, means[-1] / means[0], "≤", 1.3)


def million_2d():
    m = against_baseline("study_2d", 502, ranks=2)
    faster("2D at order {}, 2 ranks", BASELINE, m, 2)
    row("Its GiB", "", stages_of(m), m["gibibytes"], "≤", 10)


def million_3d():
    m = against_baseline("study_3d", 0.095, ranks=2)
    faster("3D at order {}, 2 ranks", BASELINE, m, 2)
    row("Its GiB", BASELINE, stages_of(m), m["gibibytes"], "≤", round(m["their_gibibytes"], 1))


def buoyant_3d():
    m = job("buoyant_3d", ranks=2)
    row(f"Buoyant 3D at order {m['size']:,}: GiB", "", f"{m['ours']:.0f} s: {stages_of(m)}", m["gibibytes"], "≤", 16)


REAL_ROOMS = (buoyant_office, classroom_week, energyplus, radiation, planned_week, logged_year, short_jobs)
SETS = {
    "quick": (paper, small_plant, whole_run, dense, pymor, splu, newton, *REAL_ROOMS),
    "large": (
        classroom_days,
        small_classroom,
        meeting_room,
        twenty_zones,
        parallel_flow,
        parallel_study,
        scaling,
        iterations,
        million_2d,
        million_3d,
        buoyant_3d,
    ),
}
CHOICES = SETS | {benchmark.__name__: (benchmark,) for members in SETS.values() for benchmark in members}

if unknown := set(sys.argv[1:]) - set(CHOICES):
    sys.exit(f"Unknown benchmark {unknown.pop()}. Choose from: {', '.join(CHOICES)}.")
OUTPUT.mkdir(parents=True, exist_ok=True)
print_head()
for choice in sys.argv[1:] or ["quick"]:
    for benchmark in CHOICES[choice]:
        benchmark()
print_missed()

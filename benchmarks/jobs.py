"""Measurements. Each runs in a process of its own: `python -m benchmarks.jobs NAME ARGUMENTS_AS_JSON`."""

import json
import logging
import resource
import sys
import tempfile
import time
import tomllib
from functools import partial
from pathlib import Path

import numpy as np
import scipy.linalg
from mpi4py import MPI

import roomfenicsx as rx
from benchmarks import energyplus, linear_office, peers

CASES = Path(__file__).parent / "cases"
FREQUENCIES, ALPHA, ORDER = (1, 2, 3), 1.0, 10


def paper(cells, **overrides):
    """The paper's room with one l2 dual observer, designed on the plant's own mesh."""
    controller = {"main": {"sensors": ["low"], "alpha": ALPHA, "order": ORDER}}
    return rx.load_case("paper", {"room.cell_size": 1 / cells, "design": None, "controllers": controller, **overrides})


def timed(work, *arguments):
    MPI.COMM_WORLD.barrier()
    start = time.perf_counter()
    result = work(*arguments)
    return MPI.COMM_WORLD.allreduce(time.perf_counter() - start, MPI.MAX), result


def cpu_timed(work, *arguments):
    """On one rank, the processor's time suffers less from other work on the machine."""
    start = time.process_time()
    result = work(*arguments)
    return time.process_time() - start, result


def peak_gibibytes():
    return MPI.COMM_WORLD.allreduce(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20)


def splu_seconds(matrix):
    return median_of(5, lambda: cpu_timed(lambda: peers.splu(matrix).nnz))[0]


def median_of(count, measure):
    return sorted((measure() for _ in range(count)), key=lambda found: found[0])[count // 2]


def design(plant, sensor="low"):
    """Factorisations, modes, gains, truncation and the check of the margin."""
    return rx.design_controller(plant, FREQUENCIES, sensors=[sensor], alpha=ALPHA, order=ORDER)


def low_sensor(cells):
    return rx.load_case("paper", {"room.cell_size": 1 / cells, "sensors.high": None, "controllers": None})


def difference(ours, theirs):
    return float(np.max(np.abs(np.divide(ours, theirs) - 1)))


def against_dense(cells):
    flow = rx.solve_flow(low_sensor(cells))
    ours, controller = median_of(5, lambda: timed(design, rx.assemble_plant(flow)))
    plant = rx.assemble_plant(flow)
    theirs, values = timed(peers.dense_design, plant.to_scipy(), FREQUENCIES, ALPHA, ORDER)
    mismatch = difference(controller.parameters["hankel_singular_values"][:6], values[:6])
    return {"size": plant.order, "ours": ours, "theirs": theirs, "mismatch": mismatch}


def against_pymor(cells):
    truncation = partial(rx.balanced_truncation, disturbances=())  # pyMOR is given the actuators alone.
    flow = rx.solve_flow(low_sensor(cells))
    ours, reduced = median_of(3, lambda: timed(truncation, rx.assemble_plant(flow), ORDER))
    plant = rx.assemble_plant(flow)
    theirs, values = timed(peers.pymor_truncation, plant.to_scipy(), ORDER)
    mismatch = difference(reduced["hankel_singular_values"][:6], values[:6])
    return {"size": plant.order, "ours": ours, "theirs": theirs, "mismatch": mismatch}


def against_splu(cells):
    plant = rx.assemble_plant(paper(cells))
    matrices = plant.to_scipy()
    theirs = splu_seconds((matrices["A"] - 2 * matrices["E"]).tocsc())
    first, second = cpu_timed(design, plant)[0], cpu_timed(design, plant, "high")[0]
    return {"size": plant.order, "ours": first, "theirs": theirs, "second": second}


def against_newton(cells):
    peers.plain_newton(paper(20))  # compiles its forms
    theirs, energy = timed(peers.plain_newton, paper(cells))
    ours = flow(cells)
    return ours | {"theirs": theirs, "mismatch": difference(ours["answer"], energy)}


def flow(cells):
    rx.solve_flow(paper(20))
    seconds, solved = timed(rx.solve_flow, paper(cells))
    return {"size": solved.unknowns, "ours": seconds, "answer": solved.kinetic_energy}


def iterations(cell_size):
    solved = rx.solve_flow(
        rx.load_case(CASES / "ventilated_room3d.toml", {"room.cell_size": cell_size, "solver.linear": "iterative"})
    )
    return {"size": solved.unknowns, "iterations": solved.linear_iterations}


def study(case):
    run_study = rx.run_study  # Its imports are no part of a stage.
    with tempfile.TemporaryDirectory() as folder:
        target = MPI.COMM_WORLD.bcast(folder)
        seconds, results = timed(lambda: run_study(case, target, figures=False))
        last_readings = [run.y[-1, 0] for run in results.trajectories.values()]
        MPI.COMM_WORLD.barrier()
    entries, flow = list(results.summary["controllers"].values()), results.summary["flow"]
    if any(entry["status"] != "stable" for entry in entries):
        sys.exit("a controller is not stable")
    return {
        "size": results.summary["plant"]["order"],
        "flow_unknowns": flow["unknowns"],
        "iterations": flow["linear_iterations"],
        "ours": seconds,
        "answer": [entry["stability_margin"] for entry in entries],
        "last_readings": last_readings,
        "final_error": entries[0]["final_error"],
        "timings": results.summary["timings"],
        "gibibytes": peak_gibibytes(),
    }


def study_2d(cells):
    rx.assemble_plant(paper(20))
    return study(paper(cells))


def study_3d(cell_size):
    return study(rx.load_case(CASES / "ventilated_room3d.toml", {"room.cell_size": cell_size}))


def whole_paper():
    rx.assemble_plant(paper(20))
    return study(rx.load_case("paper"))


def small_plant():
    """Two lightly damped oscillators, one of them 300 times as fast as the loop."""
    A = scipy.linalg.block_diag([[-0.3, 5], [-5, -0.3]], [[-0.3, 90], [-90, -0.3]])
    plant = rx.Plant.from_matrices(A, [[0], [0.01], [0], [0.01]], [[1, 0, 1, 0]])
    controller = rx.design_controller(plant)
    seconds, run = median_of(3, lambda: timed(rx.simulate, plant, controller, {"y1": 1}))
    return {"size": plant.order, "ours": seconds, "answer": [run.u[-1, 0]], "last_readings": [run.y[-1, 0]]}


def jacobian_splu(plant):
    return splu_seconds(peers.with_dominant_diagonal(plant.to_scipy()["A"]))


def buoyant_office():
    def verified(case):
        plant = rx.assemble_plant(case)
        return plant, rx.design_controller(plant, [0, 2 * np.pi / 24])

    rx.assemble_plant(rx.load_case("room"))  # compiles the forms
    seconds, (plant, _) = cpu_timed(verified, rx.load_case(CASES / "buoyant_office.toml"))
    return {"size": plant.order, "ours": seconds, "theirs": jacobian_splu(plant)}


def classroom_days():
    case = rx.load_case("classroom", {"simulation.method": "full"})
    splu = jacobian_splu(rx.assemble_plant(case))
    return study(case) | {"theirs": splu}


def classroom_simulated(days, method):
    """The classroom under PI, in made-up weather that never repeats. Only the simulation is timed."""
    weather = "8 - 12*cos(2*pi*t/(365*day)) - 4*cos(2*pi*(t/day - 0.15)) + 4*sin(2*pi*t/(5.3*day))"
    changes = {"boundaries.window.temperature": weather, "controllers.main": None}
    return simulated(rx.load_case("classroom", changes | simulation_of(days, method)))


def meeting_room_in_full(days):
    others = dict.fromkeys(("controllers.main", "controllers.best_pi"))
    return simulated(rx.load_case("meeting-room", others | simulation_of(days, "full")))


def simulation_of(days, method):
    return {"simulation.end_time": f"{days} days", "simulation.method": method, "robustness.mixing": []}


def simulated(case):
    with tempfile.TemporaryDirectory() as folder:
        results = rx.run_study(case, folder, figures=False)
        (run,) = results.trajectories.values()
    return {
        "ours": results.summary["timings"]["simulate"],
        "method": results.summary["simulation"]["method"],
        "readings": np.interp(np.linspace(0, run.t[-1], 5000), run.t, run.y[:, 0]).tolist(),
        "energy": np.trapezoid(run.u[:, 0], run.t),
        "gibibytes": peak_gibibytes(),
    }


def whole_case(name):
    with tempfile.TemporaryDirectory() as folder:
        seconds, results = timed(lambda: rx.run_study(name, folder, figures=False))
    return {"ours": seconds, "timings": results.summary["timings"]}


def classroom_week():
    rx.assemble_plant(paper(20))
    return study(rx.load_case("classroom", {"air.buoyancy": None, "simulation.end_time": "7 days"}))


def logged_year():
    with tempfile.TemporaryDirectory() as folder:
        return study(linear_office.with_a_log(Path(folder)))


def twenty_zones():
    return study(linear_office.with_zones())


def planned_week():
    case = linear_office.with_a_plan()
    rx.assemble_plant(case)  # compiles the forms
    return study(case)


def against_energyplus():
    """The office's year with heating and cooling, from each program's input to its yearly sums."""

    def measured(program):
        with tempfile.TemporaryDirectory() as folder:
            start = time.process_time()
            seconds, year = timed(lambda: program(energyplus.SITES["chicago-south"], Path(folder), is_free=False))
            return time.process_time() - start, seconds, [year.heating, year.cooling]

    # The two take turns, so that they meet the same load. The first turn imports libraries and compiles forms.
    turns = [(measured(energyplus.in_roomfenicsx), measured(energyplus.in_energyplus)) for _ in range(4)][1:]
    turns.sort(key=lambda turn: turn[0][0] / turn[1][0])
    (our_cpu, ours, our_energy), (their_cpu, theirs, their_energy) = turns[1]
    mismatch = difference(our_energy, their_energy)
    return {"ours": ours, "theirs": theirs, "our_cpu": our_cpu, "their_cpu": their_cpu, "mismatch": mismatch}


def radiating(dimension, radiation):
    """From the case to a verified controller. The room has no buoyancy, whose cost would hide that of radiation."""

    def verified(changes):
        case = rx.load_case(CASES / "radiating.toml", changes | {"room.radiation": radiation})
        plant = rx.assemble_plant(case)
        rx.design_controller(plant)
        return plant.order

    changes = {} if dimension == 3 else as_section(CASES / "radiating.toml")
    rx.assemble_plant(rx.load_case(CASES / "radiating.toml", changes | {"room.cell_size": 2}))  # compiles the forms
    seconds, order = cpu_timed(verified, changes)
    return {"size": order, "ours": seconds, "gibibytes": peak_gibibytes()}


def as_section(path):
    """The changes that turn a room into its section along x, on cells of 5 cm."""
    tables = tomllib.loads(path.read_text(encoding="utf-8"))
    width, depth, height = tables["room"]["size"]
    changes = {"room": {"size": [width, height], "depth": depth, "cell_size": 0.05}}
    for kind in ("boundaries", "actuators", "sensors"):
        changes |= {f"{kind}.{name}.box": table["box"][::2] for name, table in tables[kind].items()}
    return changes


def buoyant_3d():
    return study(rx.load_case(CASES / "buoyant_room3d.toml"))


if __name__ == "__main__":
    logging.basicConfig(format="%(relativeCreated)9d ms %(message)s", level=logging.ERROR)
    logging.getLogger("roomfenicsx").setLevel(logging.INFO if MPI.COMM_WORLD.rank == 0 else logging.ERROR)
    measured = globals()[sys.argv[1]](*json.loads(sys.argv[2]))
    if MPI.COMM_WORLD.rank == 0:
        print(json.dumps(measured))

import os
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import scipy.linalg
import scipy.sparse

import roomfenicsx as rx

ROOT = Path(__file__).parent.parent
DATA = ROOT / "tests" / "data"
# The paper's room on a mesh that dense solvers can take: order 239.
CONCRETE = {"thickness": 0.2, "conductivity": 1.2, "density": 2000, "specific_heat": 1000}
INSULATION = {"thickness": 0.1, "conductivity": 0.04, "density": 50, "specific_heat": 1000}
PLASTER = {"thickness": 0.005, "conductivity": 0.14, "density": 800, "specific_heat": 1500}

SMALL = {
    "room.cell_size": 0.125,
    "air.reynolds": 30,
    "boundaries.inlet.box": [[0, 0], [0.125, 0.375]],
    "boundaries.inlet.velocity": ["50 * (y - 0.125) * (0.375 - y)", 0],
    "boundaries.outlet.box": [[1, 1], [0.5, 0.875]],
    "actuators.heater.box": [[0, 0.125], [0.125, 0.375]],
    "sensors.low.box": [[0.625, 0.875], [0.125, 0.375]],
    "sensors.high.box": [[0.125, 0.375], [0.625, 0.875]],
    "design": None,
    "controllers": {"main": {"sensors": ["low"]}},
    "simulation.end_time": 10,
}


def small_case(**overrides):
    return rx.load_case("paper", SMALL | overrides)


def small_case_file(folder, **overrides):
    import tomli_w

    path = folder / "small.toml"
    path.write_text(tomli_w.dumps(small_case(**overrides).tables), encoding="utf-8")
    return path


def python(*arguments, ranks=1, cwd=None, env=None, timeout=600):
    launcher = shutil.which("mpirun", path=f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    command = [launcher, "-n", str(ranks)] * (ranks > 1) + [sys.executable, *map(str, arguments)]
    environment = os.environ | (env or {})
    return subprocess.run(command, capture_output=True, text=True, cwd=cwd, env=environment, timeout=timeout)


def command(*arguments, **options):
    return python("-m", "roomfenicsx", *arguments, **options)


def standard_form(plant):
    """Dense E⁻¹A, E⁻¹B and C."""
    m = plant.to_scipy()
    E = m["E"].toarray()
    return np.linalg.solve(E, m["A"].toarray()), np.linalg.solve(E, m["B"]), m["C"]


def open_loop(plant, x, inputs, h, steps):
    """The state after even steps of the integrator, with u = inputs(t)."""
    from roomfenicsx.simulation.integrator import Stepper
    from roomfenicsx.simulation.large_plant import LinearDynamics, stepped_plant

    plant = replace(plant, Bd=plant.B, Ct=0 * plant.B[:, :1], output_offset=np.zeros(1))
    idle = rx.Controller(-np.ones((1, 1)), np.zeros((1, 1)), np.zeros((1, 1)), "pi", ("u",), ("y",), (0,))
    stepper = Stepper(
        stepped_plant(plant, LinearDynamics(plant, 1.0)), idle.law, [0], np.zeros(plant.B.shape[1]), 1e-12
    )

    def signals(t):
        return np.zeros(1), inputs(t)

    point = stepper.start(x, np.zeros(1), 0, h, signals)
    for step in range(steps):
        point = stepper.step(point, step * h, h, signals).end
    return point.x


def dense_margin(plant, controller):
    A, B, C = standard_form(plant.select(controller.actuators, controller.sensors))
    return -np.linalg.eigvals(np.block([[A, B @ controller.K], [controller.G2 @ C, controller.G1]])).real.max()


def response(A, B, C, s):
    return C @ np.linalg.solve(s * np.eye(len(A)) - A, B)


def dense_hankel_values(A, B, C):
    P = scipy.linalg.solve_continuous_lyapunov(A, -B @ B.T)
    Q = scipy.linalg.solve_continuous_lyapunov(A.T, -C.T @ C)
    return np.sqrt(np.sort(np.abs(np.linalg.eigvals(P @ Q)))[::-1])


def random_plant(seed, n=260, inputs=1, outputs=1, oscillators=()):
    """A rod with drift and an unsymmetric E, beside oscillators with the given poles."""
    random = np.random.default_rng(seed)
    diffusion, drift = random.uniform(0.02, 0.2) * n**2, random.uniform(0, 0.5) * n / 2
    rod = scipy.sparse.diags_array(
        [diffusion + drift, -2 * diffusion, diffusion - drift], offsets=[-1, 0, 1], shape=(n, n)
    )
    mass = scipy.sparse.diags_array([0.2, 0.7, 0.1], offsets=[-1, 0, 1], shape=(n, n))
    blocks = [[[pole.real, pole.imag], [-pole.imag, pole.real]] for pole in oscillators]
    A = scipy.sparse.block_diag([rod, *blocks])
    E = scipy.sparse.block_diag([mass, *[np.eye(2)] * len(blocks)])
    x = np.linspace(0, 1, n)[:, None]

    def bumps(count):
        centres = (np.arange(count) + random.uniform(0.2, 0.8, count)) / count
        return np.vstack([np.exp(-(((x - centres) / 0.1) ** 2)), random.normal(size=(2 * len(blocks), count))])

    return rx.Plant.from_matrices(A, 5 * bumps(inputs), bumps(outputs).T / n * 5, E)


def flow_matrices(cells=17, skew=0.0, massless=0, oscillators=(), fixed_pressures=1):
    """Flow with drift in a closed box, on a staggered grid, with its pressure in the state.

    `skew` parts the gradient from the divergence's transpose. A rod whose nodes have no mass in turn, and
    oscillators with the given poles, are driven by the flow and push it back.
    """
    random, n, sparse = np.random.default_rng(cells), cells, scipy.sparse

    def line(size):
        return sparse.diags_array([1.0 + 2 / n, -2.0, 1.0 - 2 / n], offsets=[-1, 0, 1], shape=(size, size)) * n**2 / 50

    step = sparse.diags_array([-1.0, 1.0], offsets=[-1, 0], shape=(n, n - 1))
    D = sparse.hstack([sparse.kron(step, np.eye(n)), sparse.kron(np.eye(n), step)]).tocsr()[fixed_pressures:]
    blocks = [sparse.kronsum(line(n), line(n - 1)), sparse.kronsum(line(n - 1), line(n))]
    blocks += [[[pole.real, pole.imag], [-pole.imag, pole.real]] for pole in oscillators]
    F = sparse.block_diag([*blocks, line(2 * massless)] if massless else blocks).tolil()
    flow, size = D.shape[1], F.shape[0]
    for other, velocity in zip(range(flow, size), random.integers(flow, size=size - flow), strict=True):
        F[other, velocity], F[velocity, other] = 0.3, -0.2
    masses = random.uniform(0.8, 1.2, size)
    masses[size - 2 * massless :: 2] = 0
    D = sparse.hstack([D, sparse.csr_array((D.shape[0], size - flow))]).tocsr()
    G = D.T.multiply(1 + skew * random.uniform(-1, 1, (size, 1)))
    B, C = (np.vstack([random.normal(size=(size, 2)), np.zeros((D.shape[0], 2))]) for _ in range(2))
    B[:size, 1] *= masses > 0
    C[:size] *= (masses > 0)[:, None]
    E = sparse.diags_array(np.append(masses, np.zeros(D.shape[0]))).tocsr()
    return {"E": E, "A": sparse.block_array([[F, G], [D, None]], format="csr"), "B": B, "C": C.T}


def reduced(matrices):
    """Dense A, B and C without algebraic equations, and the N that gives the dynamic states from theirs."""
    E, A = matrices["E"].toarray(), matrices["A"].toarray()
    algebraic = ~E.any(axis=1)
    multipliers = algebraic & ~A[:, algebraic].any(axis=1)
    N, W = (scipy.linalg.null_space(np.vstack([M[algebraic], np.eye(len(A))[multipliers]])) for M in (A, A.T))
    mass = W.T @ E @ N
    return np.linalg.solve(mass, W.T @ A @ N), np.linalg.solve(mass, W.T @ matrices["B"]), matrices["C"] @ N, N


def numbers_in(value, path=""):
    """Every leaf of a JSON value, by its path."""
    if isinstance(value, dict | list):
        entries = value.items() if isinstance(value, dict) else enumerate(value)
        return {p: leaf for key, entry in entries for p, leaf in numbers_in(entry, f"{path}/{key}").items()}
    return {path: value}


def assert_same_summary(first, second, tolerance=1e-6):
    """Apart from timings, iteration counts, and what is as small as the solvers' errors."""
    incidental = ("/timings", "/ranks", "iterations", "truncation_bound")

    def comparable(summary):
        leaves = numbers_in(summary)
        late = [p for p in leaves if "hankel_singular_values/" in p and int(p.rpartition("/")[2]) > 3]
        return {p: leaf for p, leaf in leaves.items() if p not in late and not any(word in p for word in incidental)}

    first, second = comparable(first), comparable(second)
    assert first.keys() == second.keys()
    for path, leaf in first.items():
        if isinstance(leaf, float):
            assert abs(second[path] - leaf) <= tolerance * (abs(leaf) + 0.1), (path, leaf, second[path])
        else:
            assert second[path] == leaf, path


def si_room(**changes):
    """The tables of a small ventilated room in SI units. A change is a whole table, or None to leave it out."""
    tables = {
        "units": "SI",
        "room": {"size": [3, 2], "depth": 4, "cell_size": 0.5},
        "air": {"viscosity": 0.02, "diffusivity": 0.02},
        "boundaries": {
            "supply": {"kind": "inlet", "box": [[0, 0], [1.5, 2]], "flow": "360 m³/h", "temperature": 16},
            "return": {"kind": "outlet", "box": [[3, 3], [1.5, 2]]},
            "window": {"kind": "wall", "box": [[3, 3], [0.5, 1.5]], "u_value": 3, "temperature": 0},
        },
        "actuators": {"radiator": {"box": [[2.5, 3], [0, 0.5]]}},
        "sensors": {"desk": {"box": [[1, 1.5], [0.5, 1]], "reference": 21}},
        "controllers": {"main": {}},
    }
    return {key: table for key, table in (tables | changes).items() if table is not None}


def sunny_room(dimension=2):
    """A ventilated room with a bit of everything, and a cupboard that casts a shadow."""
    tables = si_room(
        outdoors={"temperature": 3, "latitude": 50, "start": "03-01", "orientation": -70},
        walls={"layers": [PLASTER, INSULATION], "temperature": "outdoors"},
        disturbances={"people": {"box": [[1, 2], [0.5, 1]], "signal": 200, "radiant": 0.4}},
        simulation={"end_time": "1 day"},
    )
    tables["room"] |= {"obstacles": [[[0.5, 1], [0, 0.5]]], "cell_size": 0.5 if dimension == 2 else 1}
    tables["air"] |= {"infiltration": "0.5 ach"}
    tables["boundaries"]["window"] |= {"g_value": 0.5, "temperature": "outdoors"}
    tables["boundaries"]["floor"] = {
        "kind": "wall",
        "box": [[1, 3], [0, 0]],
        "layers": [CONCRETE],
        "temperature": "same",
    }
    tables["actuators"] = {
        "pipes": {"boundary": "floor", "depth": 0.05},
        "reheat": {"boundary": "supply", "acts_on": "coil"},
        "panel": {"box": [[1, 2], [2, 2]], "radiant": 0.5},
    }
    tables["sensors"]["desk"]["reads"] = "operative"
    tables["sensors"]["screed"] = {"boundary": "floor", "reads": "surface"}
    tables["controllers"] = {"main": {"kind": "pi", "sensors": ["desk"]}}
    if dimension == 3:
        del tables["room"]["depth"]
        tables["room"] |= {"size": [3, 1, 2], "obstacles": [[[0.5, 1], [0, 0.5], [0, 0.5]]]}
        for kind in ("boundaries", "actuators", "sensors", "disturbances"):
            for table in tables[kind].values():
                table.get("box", []).insert(1, [0, 1])
    return tables


def with_warnings(action):
    """Its result, and its warnings as one text."""
    from roomfenicsx.runtime.progress import collected_warnings

    with collected_warnings() as warnings:
        return action(), "\n".join(warnings)

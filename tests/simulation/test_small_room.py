"""The small room: its terms against the full equations, its steps against SciPy, and its runs against the full room."""

import json
from dataclasses import replace

import numpy as np
import pytest
import scipy.integrate
import tomli_w
from helpers import python, sunny_room, with_warnings

import roomfenicsx as rx
from roomfenicsx.simulation import simulator as simulator_module
from roomfenicsx.simulation.reduced import learning
from roomfenicsx.simulation.reduced.basis import LEARNED
from roomfenicsx.simulation.reduced.galerkin import ProjectedTerms
from roomfenicsx.simulation.reduced.rosenbrock import SmallLoop
from roomfenicsx.simulation.reduced.sampling import MixingSample, sparse_fit
from roomfenicsx.simulation.signals import Scenario
from roomfenicsx.simulation.simulator import Experience, Simulator
from roomfenicsx.simulation.stepping import Snapshots
from roomfenicsx.simulation.timing import Timing
from roomfenicsx.simulation.wiring import Switchboard

HOUR = 3600


def busy_room():
    """Sun, radiation, walls, a fan, lags, a supply and a wall that change, and an outlet that lets air back in."""
    tables = sunny_room()
    tables["air"] |= {"buoyancy": True, "viscosity": 0.004, "diffusivity": 0.004}
    tables["boundaries"]["supply"] |= {"flow": "150 m³/h", "temperature": "17 + sin(2*pi*t/day)"}
    tables["boundaries"]["return"] |= {"thermal": "inflow", "temperature": 19}
    tables["actuators"] = {
        "radiator": {"box": [[2.5, 3], [0, 0.5]], "limits": [0, 1500], "lag": 300, "radiant": 0.3},
        "fan": {"boundary": "supply", "acts_on": "flow", "lag": 60},
    }
    tables["sensors"]["desk"]["lag"] = 120
    tables["controllers"] = {"main": {"kind": "pi", "sensors": ["desk"], "actuators": ["radiator"]}}
    return tables


def load(tables, folder):
    (folder / "room.toml").write_text(tomli_w.dumps(tables), encoding="utf-8")
    return rx.load_case(folder / "room.toml")


@pytest.fixture(scope="module")
def plant(tmp_path_factory):
    return rx.assemble_plant(load(busy_room(), tmp_path_factory.mktemp("busy")))


@pytest.fixture(scope="module")
def pi(plant):
    return rx.design_controller(plant, kind="pi", sensors=["desk"], actuators=["radiator"])


def scenario_of(plant, hours, warmer=2.0, people=400):
    def steps(low, high, start):
        return lambda t: np.where(t % (6 * HOUR) < start * HOUR, low, high)

    disturbances = {name: steps(value, value, 0) for name, value in plant.resting_disturbances.items()}
    disturbances["people"] = steps(0, people, 2)
    return Scenario(
        {"desk": steps(21, 21 + warmer, 3)},
        disturbances,
        Timing(hours * HOUR, 12 * hours, by_the_clock=True),
        inputs={"fan": steps(0, 0.04, 4)},
    )


def projected_on_responses(plant, count):
    """A projection on the plant's answers to random loads, which are free of divergence."""
    terms, scales = plant.physics.air_terms(), plant.physics.dynamics().scales
    galerkin = ProjectedTerms(plant, terms, scales)
    loads = np.random.default_rng(0).normal(size=(len(scales), count)) * np.isfinite(scales)[:, None]
    for response in plant.pencil.solve(0.01, plant.pencil.E(loads)).T:
        new = galerkin.basis.beyond(response * np.isfinite(scales))
        sizes = galerkin.basis.sizes(new)
        for group in LEARNED:
            galerkin.add(group, new[terms.rows[group]] / sizes[group])
    return galerkin


def random_point(plant, order, seed):
    random = np.random.default_rng(seed)
    signals = random.normal(size=len(plant.actuators) + len(plant.disturbances))
    return random.normal(size=order), signals


@pytest.mark.slow
def test_the_small_room_is_the_projection_of_the_full_one(plant):
    galerkin = projected_on_responses(plant, 4)
    basis, terms, room = galerkin.basis, galerkin.terms, galerkin.small_room(None)
    a, s = random_point(plant, room.order, 1)
    a[room.layout.velocity] *= 3
    rate = random_point(plant, room.order, 2)[0] / 100
    x = terms.operating_state + basis.change(a)
    exact = basis.project(plant.physics.dynamics().residual(x, basis.change(rate), *np.split(s, [2])))

    small = room.right_side(a, s) - room.E @ rate
    mixing = MixingSample(terms.mixing, galerkin).take_example(galerkin, basis.change(a))
    small[room.layout.air] += mixing[0]
    small[room.layout.velocity] += mixing[1]
    inward = room.openings.inward_0 + room.openings.inward @ a[room.layout.flow]
    assert np.any((inward > 0) & (room.openings.inward_0 < 0)), "air should come back through the outlet"
    assert small == pytest.approx(exact, rel=1e-6, abs=1e-8)
    assert room.C @ a + room.y0 == pytest.approx(plant.Ct.T @ x + plant.output_offset)


@pytest.mark.slow
def test_the_sampled_mixing_fits_and_all_derivatives_are_right(plant):
    galerkin = projected_on_responses(plant, 4)
    basis, at = galerkin.basis, galerkin.basis.layout
    sample = MixingSample(galerkin.terms.mixing, galerkin)
    states = [3 * random_point(plant, basis.order, seed)[0] for seed in range(31)]
    for a in states[1:]:
        sample.take_example(galerkin, basis.change(a))
    sample.fit(galerkin, [1e6 * np.eye(4)] * 2)
    room = galerkin.small_room(sample.term(galerkin))

    a, s = states[0], random_point(plant, basis.order, 0)[1]
    sampled = np.zeros(room.order)
    room.mixing.add_to(sampled, None, at, a)
    for exact, rows in zip(sample.take_example(galerkin, basis.change(a)), (at.air, at.velocity), strict=True):
        assert np.linalg.norm(sampled[rows] - exact) < 0.1 * np.linalg.norm(exact)

    jacobian = np.empty_like(room.A)
    room.right_side(a, s, jacobian)
    by_a = [room.right_side(a + d, s) - room.right_side(a - d, s) for d in 1e-6 * np.eye(len(a))]
    by_s = [room.right_side(a, s + d) - room.right_side(a, s) for d in np.eye(len(s))]
    assert jacobian == pytest.approx(np.transpose(by_a) / 2e-6, rel=1e-4, abs=1e-7)
    assert room.by_signals(a) == pytest.approx(np.transpose(by_s), abs=1e-10)


@pytest.mark.parametrize("seed", range(3))
def test_a_sparse_fit_finds_the_few_points_of_its_target(seed):
    random = np.random.default_rng(seed)
    tests, fluxes = random.normal(size=(200, 2, 15)), random.normal(size=(200, 2, 20))
    weights = np.zeros(200)
    weights[random.choice(200, 8, replace=False)] = random.uniform(1, 2, 8)
    target = np.einsum("p,pki,pks->is", weights, tests, fluxes)
    assert sparse_fit(tests, fluxes, target, np.zeros(200, bool), 1e-3) == pytest.approx(weights, abs=1e-4)


@pytest.mark.slow
def test_steps_are_of_third_order(plant, pi):
    room = projected_on_responses(plant, 3).small_room(None)
    wiring = Switchboard(plant, scenario_of(plant, 1)).wire(pi)
    loop = SmallLoop(room, wiring)
    start = np.r_[0.1 * random_point(plant, room.order, 0)[0], np.zeros(len(pi.G1))]

    def drive(t):
        return wiring.signals(np.zeros_like(t)) + 0.01 * np.sin(np.asarray(t))[..., None]

    def rate(t, state):
        a, z = np.split(state, [room.order])
        errors = wiring.to_law @ (room.C @ a + room.y0) - drive(t)[:1]
        return np.r_[np.linalg.solve(room.E, room.right_side(a, loop.signals(state, drive(t)))), pi.law.rate(z, errors)]

    exact = scipy.integrate.solve_ivp(rate, (0, 2), start, "DOP853", rtol=1e-11, atol=1e-13).y[:, -1]
    errors = []
    for count in (64, 128):
        state, h = start, 2 / count
        for number in range(count):
            drives = drive(h * (number + np.array([0, 0.5, 1])))
            loop.linearise(state, drives[0])
            state = loop.step(state, h, drives).end
        errors.append(np.abs(state - exact).max())
    assert errors[0] / errors[1] == pytest.approx(8, rel=0.2)


def assert_near(run, full):
    t = np.linspace(0, full.t[-1], 5000)
    for name, readings in full.readings.items():
        errors = np.interp(t, run.t, run.readings[name]) - np.interp(t, full.t, readings)
        assert np.sqrt(np.mean(errors**2)) < 0.05
    assert np.trapezoid(run.u[:, 0], run.t) == pytest.approx(np.trapezoid(full.u[:, 0], full.t), rel=0.01)


@pytest.mark.slow
def test_one_small_room_serves_a_continuous_and_a_sampled_controller(plant, pi):
    shared = Experience()
    simulator = Simulator(plant, scenario_of(plant, 6), shared)
    supervisors = []
    gentle = rx.design_controller(
        plant, kind="pi", sensors=["desk"], actuators=["radiator"], gain=100, integral_time=900
    )
    for controller in (pi, gentle.sampled(300)):
        fields = {"reduced": {}, "full": {}}
        full = simulator.run(controller, "full", Snapshots([30, 72], fields["full"].__setitem__))
        assert (simulator.method, simulator.accuracy) == ("nonlinear", None)
        run = simulator.run(controller, "reduced", Snapshots([30, 72], fields["reduced"].__setitem__))
        assert simulator.method == "reduced"
        supervisors.append(shared.supervisor)
        assert_near(run, full)
        assert_near(simulator.rehearse(controller, "reduced"), full)
        assert run.temperature_range == pytest.approx(full.temperature_range, abs=0.5)
        for step, state in fields["full"].items():
            assert np.std(plant.physics.temperatures(fields["reduced"][step] - state)) < 0.1
        balance = simulator.heat_meter.balance()
        assert abs(balance["imbalance"]) < 0.005 * balance["sources"]["actuators.radiator"]
    assert supervisors[0] and supervisors[1] is supervisors[0]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("module", "name", "value", "reason"),
    [(learning, "MOST_FIELDS", 3, "more shapes"), (simulator_module, "SMALL_ROOM_ERRORS", (1e-9,), "stay wrong")],
)
def test_the_full_room_takes_over_with_a_word(plant, pi, monkeypatch, module, name, value, reason):
    monkeypatch.setattr(module, name, value)
    simulator = Simulator(plant, scenario_of(plant, 1))
    run, warnings = with_warnings(lambda: simulator.run(pi, "reduced"))
    assert reason in warnings and "The full room is simulated" in warnings
    assert (simulator.method, simulator.accuracy) == ("nonlinear", None)
    assert run.y == pytest.approx(simulator.run(pi, "full").y)

    rehearsing = Simulator(plant, simulator.scenario)
    for _ in range(2):
        assert rehearsing.rehearse(pi, "auto").y == pytest.approx(simulator.predicted(pi).y)


@pytest.mark.slow
def test_auto_takes_the_small_room_for_a_day_or_more(plant, pi):
    methods = []
    for end_time in (HOUR, 24 * HOUR):
        quiet = replace(scenario_of(plant, 1, 0, 0), timing=Timing(end_time, 24, by_the_clock=True), inputs={})
        simulator = Simulator(plant, quiet)
        simulator.run(pi, "auto")
        methods.append(simulator.method)
    assert methods == ["nonlinear", "reduced"]


@pytest.mark.slow
def test_a_study_on_two_ranks_reports_the_same(tmp_path):
    simulation = {"end_time": "2 h", "initial_temperature": 18, "method": "reduced"}
    tables = busy_room() | {"simulation": simulation, "robustness": {"mixing": []}}
    load(tables, tmp_path)
    entries = []
    for ranks in (1, 2):
        script = f"import roomfenicsx as rx; rx.run_study('room.toml', 'on{ranks}', figures=False)"
        done = python("-c", script, ranks=ranks, cwd=tmp_path)
        assert done.returncode == 0, done.stderr
        summary = json.loads((tmp_path / f"on{ranks}" / "summary.json").read_text(encoding="utf-8"))
        assert summary["simulation"]["method"] == "reduced"
        entries.append(summary["controllers"]["main"])
    assert 0 < entries[0]["small_model"]["reading_error"] < 0.05
    for key in ("small_model", "energy", "temperature_range"):
        assert entries[1][key] == pytest.approx(entries[0][key], rel=1e-4)


@pytest.mark.long
def test_a_supply_jet_that_changes_its_path_is_followed(tmp_path):
    """When the radiator goes off, the jet leaves the thermostat. Checks with the first Jacobian alone miss that."""
    runs = []
    for method in ("reduced", "full"):
        case = rx.load_case("room", {"simulation.method": method, "robustness.mixing": [], "controllers.main": None})
        runs.append(rx.run_study(case, tmp_path / method, figures=False).trajectories["usual"])
    assert_near(*runs)

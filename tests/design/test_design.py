from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse
from helpers import dense_margin, random_plant, response, small_case, standard_form

import roomfenicsx as rx
from roomfenicsx.control.closed_loop import close_loop

KINDS = ("dual-observer", "observer", "low-gain")
SIGNALS = {"constant": ("2", [0]), "ramp": ("1 + 0.1*t", [0, 0]), "swelling": ("0.1*t*sin(t) + 1", [0, 1, 1])}


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("inputs", "outputs", "signal"), [(2, 2, "ramp"), (3, 2, "constant"), (2, 1, "swelling")])
def test_every_kind_tracks(kind, inputs, outputs, signal):
    plant, (reference, frequencies) = random_plant(3, inputs=inputs, outputs=outputs), SIGNALS[signal]
    controller = rx.design_controller(plant, frequencies, kind=kind)
    margin = dense_margin(plant, controller)
    assert margin == pytest.approx(controller.parameters["stability_margin"], rel=1e-3)
    run = rx.simulate(plant, controller, {"y1": reference}, end_time=20 / margin, time_step=0.2)
    assert run.final_error < 1e-4 * np.abs(run.reference).max()


@pytest.mark.parametrize(("frequencies", "shift"), [([0], 1), ([0, 0], 1), ([2], 0.5), ([2, 2], 0.5)])
def test_low_gain_moves_the_poles_as_its_formula_says(frequencies, shift):
    plant = random_plant(1)
    controller = rx.design_controller(plant, frequencies, kind="low-gain", epsilon=1e-4)
    assert dense_margin(plant, controller) == pytest.approx(shift * 1e-4, rel=0.05)


def test_margin_matches_dense_eigenvalues_on_seeded_loops():
    """Spoilt controllers, on plants with light oscillators: many loops are unstable, and far up the axis."""
    unstable = far_up = 0
    for seed in range(24):
        random = np.random.default_rng(seed)
        plant = random_plant(seed, oscillators=[-(10 ** random.uniform(-3, 0)) + 1j * random.uniform(20, 200)])
        good = rx.design_controller(random_plant(seed), [0, 1], alpha=0.2, order=4)
        for gain in (1, 10 ** random.uniform(0.5, 3.5)):
            spoilt = replace(good, K=gain * good.K)
            loop = close_loop(plant, spoilt)
            assert loop.margin == pytest.approx(dense_margin(plant, spoilt), rel=1e-5, abs=1e-7), seed
            unstable += loop.margin < 0
            far_up += abs(loop.poles[0].imag) > 15
    assert unstable >= 10 and far_up >= 10


def test_peak_sensitivity_matches_a_dense_scan():
    plant = random_plant(2, n=60)
    controller = rx.design_controller(plant, [1], alpha=1.5, order=6)
    A, B, C = standard_form(plant)
    loops = [
        response(A, B, C, s) * response(controller.G1, controller.G2, controller.K, s)
        for s in 1j * np.geomspace(0.01, 50, 3000)
    ]
    assert close_loop(plant, controller).peak_sensitivity == pytest.approx(
        np.abs(1 / (1 - np.array(loops))).max(), rel=1e-3
    )


def test_automatic_order_is_the_smallest_that_keeps_the_margin():
    plant = rx.assemble_plant(small_case())
    chosen = rx.design_controller(plant, [1, 2, 3], sensors=["low"]).parameters
    assert chosen["stability_margin"] >= 0.9 * chosen["full_order_margin"] >= 0.9 * chosen["alpha"][0]
    for order in range(chosen["reduced_order"]):
        try:
            smaller = rx.design_controller(plant, [1, 2, 3], sensors=["low"], alpha=chosen["alpha"], order=order)
        except rx.SolveError as error:
            assert "unstable" in str(error)
        else:
            assert dense_margin(plant, smaller) < 0.9 * chosen["full_order_margin"]


@pytest.mark.parametrize("kind", KINDS[:2])
@pytest.mark.parametrize(("reaction", "eigenvalue"), [(0, 0), (0.3, 0.3)])
def test_insulated_room_is_marginal_or_unstable_and_can_be_held(make_case, kind, reaction, eigenvalue):
    case = make_case(
        room={"size": [1, 1], "cell_size": 0.1},
        air={"diffusivity": 0.1, "reaction": reaction},
        walls={"thermal": "insulated"},
        actuators={"heater": {"box": [[0, 0.2], [0, 0.3]]}},
        sensors={"middle": {"box": [[0.3, 0.5], [0.2, 0.4]]}},
    )
    plant = rx.assemble_plant(case)
    assert rx.spectrum(plant)[0] == pytest.approx(eigenvalue, abs=1e-9)
    controller = rx.design_controller(plant, kind=kind)
    assert rx.simulate(plant, controller, {"middle": 21}, end_time=60).final_error < 1e-6
    with pytest.raises(rx.SolveError, match=r"does not decay.*dual-observer.*observer"):
        rx.design_controller(plant, kind="low-gain")


@pytest.mark.parametrize(
    ("B", "C", "options", "message"),
    [
        ([0, 1, 1], [1, 1, 1], {}, r"mode at 0.5 is not reached by the actuators \(u1\). It does not decay"),
        ([1, 1, 1], [0, 1, 1], {}, r"mode at 0.5 is not seen by the sensors \(y1\)"),
        ([1, 0, 1], [1, 1, 1], {"alpha": 1.5}, "mode at -1 is not reached.*Choose alpha below 1"),
        ([1, 1, 1], [1, 1, 2], {}, r"frequency 0, the actuators \(u1\) cannot move the sensor y1"),
        ([[1, 0], [0, 1], [1, 1]], [[1, 2, 3], [2, 4, 6]], {}, "cannot set the sensors y1, y2 independently"),
    ],
)
def test_impossible_designs_name_the_cause(B, C, options, message):
    with pytest.raises(rx.SolveError, match=message):
        rx.design_controller(rx.Plant.from_matrices(np.diag([0.5, -1, -2]), B, C), **options)


def test_automatic_alpha_leaves_an_unreachable_mode_alone():
    plant = rx.Plant.from_matrices(np.diag([-0.2, -1, -2]), [0, 1, 1], [1, 1, 1])
    assert rx.design_controller(plant).parameters["alpha"][0] < 0.2


def test_too_bold_an_alpha_and_too_large_an_epsilon_are_errors():
    plant = rx.assemble_plant(small_case()).select(["heater"], ["low"])
    with pytest.raises(rx.SolveError, match=r"(?i)lower alpha|alpha below"):
        rx.design_controller(plant, [1, 2, 3], alpha=30)
    with pytest.raises(rx.SolveError, match=r"unstable.*Lower epsilon"):
        rx.design_controller(plant, [1, 2, 3], kind="low-gain", epsilon=30)


def test_slow_badly_scaled_plant_with_many_signals():
    """Time constants of hours, and matrices scaled like a steel part's."""
    m = random_plant(5, n=400, inputs=7, outputs=6).to_scipy()
    mass = scipy.sparse.diags_array(np.linspace(1e-6, 1e-4, 400))
    plant = rx.Plant.from_matrices(1e-9 * (m["A"] + m["A"].T), 1e-9 * m["B"], m["C"], mass)
    controller = rx.design_controller(plant)
    assert rx.simulate(plant, controller, {"y1": 1, "y4": -2}).final_error < 1e-3

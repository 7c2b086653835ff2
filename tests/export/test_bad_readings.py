"""Dead sensors and absurd readings, in compiled C and in Python's `step`."""

import subprocess
from dataclasses import replace

import numpy as np
import pytest
from helpers import DATA, si_room

import roomfenicsx as rx

NAN = float("nan")
PROGRAM = """
#include <stdio.h>
#include "loop.h"
int main(void)
{
    void (*step)(loop_state *, const double *, double *) = loop_step;
    loop_state state;
    double e[LOOP_SENSORS], u[LOOP_ACTUATORS];
    loop_init(&state);
    for (;;) {
        for (int i = 0; i < LOOP_SENSORS; i++)
            if (scanf("%lf", &e[i]) != 1)
                return 0;
        step(&state, e, u);
        printf("%d", state.status);
        for (int i = 0; i < LOOP_SENSORS; i++)
            printf(" %d", state.rejected[i]);
        for (int i = 0; i < LOOP_ACTUATORS; i++)
            printf(" %.17g", u[i]);
        puts("");
    }
}
"""
STATUSES = ["ok", "holding", "fallback"]
STRICT = ["-std=c99", "-pedantic", "-Wall", "-Wextra", "-Werror"]


@pytest.fixture
def drive(tmp_path):
    """Give a row of errors for each step to both C and Python, check that they agree, and return u and the statuses."""

    def run(controller, sample_time, errors, flags=(), **settings):
        errors = np.reshape(errors, (len(errors), -1))
        controller.export(tmp_path / "loop.c", sample_time)
        (tmp_path / "program.c").write_text(PROGRAM)
        subprocess.run(["cc", *STRICT, *flags, "program.c", "loop.c", "-o", "program"], cwd=tmp_path, check=True)
        printed = subprocess.check_output(tmp_path / "program", input=" ".join(map(str, errors.flat)), text=True)
        table = np.loadtxt(printed.splitlines(), ndmin=2)
        codes, rejected, inputs = np.hsplit(table, [1, 1 + errors.shape[1]])
        statuses = [STATUSES[int(code)] for code in codes.flat]

        sampled = controller.sampled(sample_time, **settings)
        for e, status, is_rejected, u in zip(errors, statuses, rejected, inputs, strict=True):
            assert sampled.step(e) == pytest.approx(u, rel=1e-9, abs=1e-9)
            assert sampled.status == status
            assert sampled.rejected.tolist() == is_rejected.tolist()
            assert np.isfinite(sampled.z).all()
        return inputs, statuses

    return run


def stored(name):
    return rx.load_results(DATA / "format1-si").controllers[name]


def two_zones(kind, limits=(0.0, 4.0)):
    """Each heater moves its own sensor by 2/3 per unit, and the other one by 1/3."""
    plant = rx.Plant.from_matrices([[-2, 1], [1, -2]], np.eye(2), np.eye(2))
    plant = replace(plant, limits=dict.fromkeys(plant.actuators, limits) if limits else {})
    return rx.design_controller(plant, kind=kind, **({"gain": 1, "integral_time": 1} if kind == "pi" else {}))


@pytest.mark.parametrize("name", ["main", "thermostat"])
@pytest.mark.parametrize("flags", [[], ["-O2", "-ffast-math"]])
def test_a_bad_reading_is_skipped_and_the_input_held(drive, name, flags):
    bad = [NAN, np.inf, -np.inf, 1e308, -127 - 21, 85 - 21, 9999]
    good = [-0.5, -0.4, -0.3, -0.2, -0.1, 0.0]
    undisturbed, _ = drive(stored(name), 10, good)
    u, statuses = drive(stored(name), 10, good[:3] + bad + good[3:], flags)
    assert statuses == ["ok"] * 3 + ["holding"] * 7 + ["ok"] * 3
    assert np.all(u[3:10] == u[2])
    assert np.delete(u, range(3, 10), axis=0) == pytest.approx(undisturbed, rel=1e-12)


def test_a_dead_sensor_gives_the_operating_point_after_a_quarter_of_an_hour_and_control_resumes(drive):
    controller = stored("thermostat")
    u, statuses = drive(controller, 10, [-5] * 20 + [NAN] * 200 + [-5] * 20)
    assert statuses[20:] == ["holding"] * 90 + ["fallback"] * 110 + ["ok"] * 20
    assert np.all(u[19:110] == 600)
    assert np.all(u[110:220] == controller.u0)
    assert np.array_equal(u[220:], u[:20])


def test_a_sensor_that_is_dead_from_the_start_gives_the_safe_input(drive):
    u, _ = drive(two_zones("pi", limits=(1.0, 4.0)), 0.05, [[NAN, NAN]] * 2)
    assert np.all(u == 1)


def test_the_other_zone_stays_under_pi_control(drive):
    controller = two_zones("pi")
    alive, _ = drive(controller, 0.05, [[-0.2, -0.1]] * 200)
    u, statuses = drive(controller, 0.05, [[-0.2, -0.1]] * 10 + [[NAN, -0.1]] * 190)
    assert u[:, 1] == pytest.approx(alive[:, 1])
    assert u[10, 0] == u[9, 0] > 0
    assert (u[-1, 0], statuses[-1]) == (0, "fallback")


def test_loops_that_are_unstable_alone_wait_together(drive):
    """The first integrator has the wrong sign unless the second loop is closed."""
    A, B, C = -np.eye(2), np.array([[-1.0, 2.0], [-2.0, 3.0]]), np.eye(2)
    designed = rx.design_controller(rx.Plant.from_matrices(A, B, C), kind="low-gain")
    controller = replace(designed, G1=np.zeros((2, 2)), G2=np.eye(2), K=-0.1 * np.eye(2))
    u, _ = drive(controller, 0.05, [[1, 1]] * 3 + [[1, NAN]] * 3)
    assert np.all(u[3:] == u[2])


def test_a_coupled_controller_falls_back_although_its_sensors_fail_in_turn(drive):
    errors = [[-0.2, -0.1]] * 5 + [[NAN, -0.1], [-0.2, NAN]] * 3
    u, statuses = drive(two_zones("observer"), 0.05, errors, ["-DLOOP_HOLD_STEPS=4"], hold_time=0.2)
    assert statuses[5:] == ["holding"] * 4 + ["fallback"] * 2
    assert np.all(u[5:9] == u[4])
    assert np.all(u[4] > 0)
    assert not u[9:].any()


def test_without_units_the_actuators_reach_tells_what_is_absurd(drive):
    _, statuses = drive(two_zones("pi"), 0.05, [[399, 0], [401, 0]])
    assert statuses == ["ok", "holding"]
    _, statuses = drive(two_zones("pi", limits=None), 0.05, [[1e9, 0], [1e20, 0]])
    assert statuses == ["ok", "holding"]


def test_without_units_a_stored_run_tells_what_is_absurd(drive):
    """The reference is 20, and the actuator has no limits."""
    _, statuses = drive(rx.load_results(DATA / "format1").controllers["main"], 0.01, [1999, 2001])
    assert statuses == ["ok", "holding"]


def test_a_hot_room_may_start_far_from_its_reference(drive, make_case):
    sauna = {"desk": {"box": [[1, 1.5], [0.5, 1]], "reference": 90}}
    plant = rx.assemble_plant(make_case(**si_room(sensors=sauna, simulation={"initial_temperature": 10})))
    controller = rx.design_controller(plant, kind="pi", gain=20, integral_time=600)
    _, statuses = drive(controller, 1, [-80, -159, -161])
    assert statuses == ["ok", "ok", "holding"]


def test_a_state_that_would_overflow_starts_anew(drive):
    errors = [[-1, -1], [-1, -1], [1e308, -1e308], [-1, -1], [-1, -1]]
    u, statuses = drive(two_zones("pi", limits=None), 0.05, errors, ["-DLOOP_MAX_ERROR=1.7e308"], max_error=np.inf)
    assert statuses == ["ok", "ok", "fallback", "ok", "ok"]
    assert not u[2].any()
    assert np.array_equal(u[3:], u[:2])


def test_a_caller_without_the_header_may_give_z_alone(tmp_path):
    controller = stored("thermostat")
    controller.export(tmp_path / "loop.c", 10)
    (tmp_path / "program.c").write_text(
        """
        #include <stdio.h>
        void loop_init(double *), loop_step(double *, const double *, double *);
        int main(void)
        {
            double z_and_neighbour[3] = {7, 7, 7}, e[] = {-5, -5, 9999, -5}, u;
            loop_init(z_and_neighbour);
            for (int i = 0; i < 4; i++) {
                loop_step(z_and_neighbour, &e[i], &u);
                printf("%.0f ", u);
            }
            printf("%.0f", z_and_neighbour[2]);
            return 0;
        }
        """
    )
    subprocess.run(["cc", *STRICT, "program.c", "loop.c", "-o", "program"], cwd=tmp_path, check=True)
    assert subprocess.check_output(tmp_path / "program", text=True) == "176 600 176 600 7"


def test_python_warns_once_for_each_outage_and_takes_none_for_a_gap(caplog):
    sampled = stored("thermostat").sampled(10)
    for e in (0, None, NAN, NAN):
        sampled.step(e)
    assert sampled.status == "holding"
    assert caplog.text.count("is not within ±50") == 1


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"sample_time": NAN}, "sample time must be"),
        ({"max_error": NAN}, "max_error must be"),
        ({"max_error": 0}, "max_error must be"),
        ({"hold_time": -1}, "hold_time must be"),
        ({"hold_time": "1 min"}, "hold_time must be"),
    ],
)
def test_bad_settings_are_refused(settings, message):
    with pytest.raises(rx.InputError, match=message):
        stored("thermostat").sampled(**{"sample_time": 10} | settings)


def test_too_few_errors_are_refused():
    with pytest.raises(rx.InputError, match="needs 2 error"):
        two_zones("pi").sampled(0.05).step(1.0)

"""Seeded rooms that nobody tuned anything on. Each must end with a controller that holds the nonlinear room."""

import numpy as np
import pytest
from rooms import END_TIME, plausible_room

IN_CI = (2, 3, 7, 11, 24, 31, 60)
SEEDS = [pytest.param(seed, marks=pytest.mark.slow if seed in IN_CI else pytest.mark.long) for seed in range(70)]


@pytest.mark.parametrize("seed", SEEDS)
def test_the_default_controller_holds_a_plausible_room(run, seed):
    # In 3D, the trials of other mixing would take most of the time.
    tables = plausible_room(seed)
    results = run(**tables, robustness={"mixing": []} if len(tables["room"]["size"]) == 3 else {})
    summary = results.summary
    entry, point = summary["controllers"]["main"], summary["operating_point"]
    assert entry["status"] == "stable" and not entry["fragile"]
    assert entry["verdict"] in ("tracks", "regulates", "saturated")
    assert summary["plant"]["unstable_modes"] == 0
    assert abs(point["imbalance"]) <= 1e-6 * np.abs(list(point["heat"].values())).sum()

    trajectory, controller = results.trajectories["main"], results.controllers["main"]
    assert np.all(
        (controller.low <= list(point["inputs"].values())) & (list(point["inputs"].values()) <= controller.high)
    )
    is_late = trajectory.t >= 0.75 * END_TIME
    error, u = trajectory.error[is_late, 0], trajectory.u[is_late]
    is_held = np.abs(error) <= tables["sensors"]["room"]["tolerance"]
    does_all_it_can = np.where(error < 0, np.all(u == controller.high, axis=1), np.all(u == controller.low, axis=1))
    print(
        f"\nroom {seed}, {tables['title']}: {entry['verdict']}, {'held' if is_held.all() else 'AT A LIMIT'}, "
        f"late error {np.abs(error).max():.3f} K, estimate × {summary['air']['raised']:g}, "
        f"reserve {entry.get('gain_reserve')}, {sum(summary['timings'].values()):.0f} s, {summary['warnings']}"
    )
    assert np.all(is_held | does_all_it_can)

"""Every kind of room gives the same on two ranks as on one, and its refusals reach both."""

import json

import pytest
import tomli_w
from helpers import assert_same_summary, python, si_room, sunny_room

BLOCKS = {"thickness": 0.1, "conductivity": 0.5, "density": 1400, "specific_heat": 1000}
SCRIPT = """
import json
from pathlib import Path
import numpy as np
import roomfenicsx as rx
from roomfenicsx.runtime.progress import collected_warnings

def facts(case):
    plant = rx.assemble_plant(rx.load_case(case))
    found = plant.physics.entries(None) | {"gain": plant.steady_gain(), "rate": rx.spectrum(plant, 1)[0].real}
    if dynamics := plant.physics.dynamics():
        x = plant.initial_state
        moved = dynamics.residual(1.1 * x, x / 100, np.ones(len(plant.actuators)), np.ones(len(plant.disturbances)))
        found["residual"] = plant.comm.allreduce(np.abs(plant.physics.temperatures(moved)).sum())
    return found

found = {}
for case in sorted(Path().glob("*.toml")):
    try:
        with collected_warnings() as warnings:
            found[case.stem] = facts(case), ' '.join(warnings)
    except (rx.InputError, rx.SolveError) as error:
        found[case.stem] = str(error)
from mpi4py import MPI
Path(f"{MPI.COMM_WORLD.size}-{MPI.COMM_WORLD.rank}.json").write_text(json.dumps(found, default=lambda x: x.tolist()))
"""


def rooms():
    walls = {"layers": [BLOCKS], "temperature": "19 + sin(2*pi*t/day)"}
    air = {"viscosity": 0.02, "diffusivity": 0.02}
    radiator = {"box": [[2.5, 3], [0, 0.5]], "lag": 300, "limits": [0, 100]}
    actuators = {"radiator": radiator, "fan": {"boundary": "supply", "acts_on": "flow"}}
    only_radiator = {"main": {"actuators": ["radiator"]}}
    yield "linear", si_room(air=air, walls=walls, actuators={"radiator": radiator}, solver={"linear": "iterative"})
    yield "buoyant", si_room(air=air | {"buoyancy": True}, walls=walls, actuators=actuators, controllers=only_radiator)

    thick = air | {"viscosity": 0.1, "diffusivity": 0.1, "buoyancy": True}
    in_3d = si_room(room={"size": [3, 2, 1], "cell_size": 0.9}, air=thick, walls=walls)
    for kind in ("boundaries", "actuators", "sensors"):
        for table in in_3d[kind].values():
            table["box"].append([0, 1])
    yield "buoyant_3d", in_3d

    yield "sunny", sunny_room()

    backwards = si_room()
    backwards["boundaries"]["supply"] = {"kind": "inlet", "box": [[0, 0], [1.5, 2]], "velocity": [-0.1, 0]}
    yield "backwards", backwards
    on_the_floor = {"desk": {"box": [[1, 1.5], [0, 0]], "reference": 21}}
    yield "fixed_sensor", si_room(walls={"thermal": "fixed", "temperature": 19}, sensors=on_the_floor)
    no_memory = {"petsc_options": "-flow_mat_mumps_icntl_23 1"}
    yield "no_memory", si_room(room={"size": [3, 2], "cell_size": 0.07}, solver=no_memory)


@pytest.mark.slow
def test_rooms_on_two_ranks(tmp_path):
    for name, tables in rooms():
        (tmp_path / f"{name}.toml").write_text(tomli_w.dumps(tables), encoding="utf-8")
    for ranks in (1, 2):
        done = python("-c", SCRIPT, ranks=ranks, cwd=tmp_path)
        assert done.returncode == 0, done.stderr
    alone, first, second = (json.loads((tmp_path / f"{name}.json").read_text()) for name in ("1-0", "2-0", "2-1"))
    assert_same_summary(alone, first)
    assert_same_summary(first, second)
    for name in ("linear", "buoyant"):
        facts, warnings = first[name]
        assert facts["operating_point"]["inputs"]["radiator"] == 100 and "beyond its limits" in warnings
    assert first["buoyant_3d"][0]["operating_point"]["inputs"]["radiator"] > 100
    assert "air leaves through the inlet 'supply'" in first["backwards"][1]
    assert "reads only a fixed temperature" in first["fixed_sensor"]
    assert "memory ran out" in first["no_memory"]

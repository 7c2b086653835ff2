"""A kind of controller is one record, which the case file, the design, the verdict and the report all read."""

import numpy as np
import pytest
import scipy.io
from helpers import python

import roomfenicsx as rx

CASE = """
plant.file = "plant.mat"
sensors.y1.reference = 1
simulation.end_time = 40
controllers.calm = { kind = "integral", speed = "1/4" }
controllers.wild = { kind = "integral", speed = 6.5 }
controllers.usual = { kind = "pi", gain = 1, integral_time = 2, speed = 3 }
"""
# It runs in a process of its own, since kinds are registered before the schema is built.
NEW_KIND = """
import numpy as np

import roomfenicsx as rx
from roomfenicsx.case.kinds import KINDS
from roomfenicsx.case.kinds.kind import ControllerKind
from roomfenicsx.case.tables import Positive, Table
from roomfenicsx.linalg.dense.system import DenseSystem


class Keys(Table):
    speed: Positive = 0.1


def design(keys, tools):
    K = -keys.speed * np.linalg.inv(tools.responses()[0])
    return tools.verify(DenseSystem(0 * K, np.eye(len(K)), K), "", False, speed=keys.speed)


KINDS["integral"] = ControllerKind(
    name="integral",
    keys=Keys,
    automatic_keys=(),
    design=design,
    advice=lambda *_: "Lower speed.",
    describe=lambda entry, words: {"speed": f"speed={words.rates([entry['speed']])}"},
)
"""
RUN = """
from roomfenicsx.cli import main

main(["run", "case.toml", "--output", "out", "--no-figures"])
plant = rx.assemble_plant(rx.load_case("case.toml"))
assert rx.design_controller(plant, kind="integral", speed=0.5).parameters["speed"] == 0.5
"""


def test_a_new_kind_with_a_key_of_its_own_runs_from_a_case_file(tmp_path):
    scipy.io.savemat(tmp_path / "plant.mat", {"A": [[-1.0, 0], [2, -2]], "B": [[1.0], [0]], "C": [[0, 1.0]]})
    (tmp_path / "case.toml").write_text(CASE, encoding="utf-8")
    run = python("-c", NEW_KIND + RUN, cwd=tmp_path, env={"COLUMNS": "200"})
    assert run.returncode == 0, run.stderr
    results = rx.load_results(tmp_path / "out")
    calm = results.summary["controllers"]["calm"]
    assert (calm["kind"], calm["speed"], calm["status"]) == ("integral", 0.25, "stable")
    assert calm["final_error"] < 1e-3
    assert "speed=0.25" in run.stdout
    said = run.stderr + str(results.summary["warnings"])
    assert "wild is unstable" in said and "Lower speed." in said
    assert 'controllers.usual.speed is not used by kind = "pi"' in said


def test_two_kinds_cannot_give_one_key_two_meanings():
    run = python("-c", NEW_KIND.replace("speed: Positive", "epsilon: Positive") + "rx.load_case")
    assert "The key epsilon of integral is another kind's too" in run.stderr


def test_reading_a_case_loads_no_design_tools():
    heavy = "{'petsc4py', 'mpi4py', 'dolfinx', 'roomfenicsx.design', 'roomfenicsx.linalg.dense.system'}"
    script = f"import sys, roomfenicsx as rx; rx.load_case('paper'); print({heavy} & set(sys.modules))"
    assert python("-c", script).stdout.strip() == "set()"


def test_an_unknown_keyword_is_a_type_error():
    with pytest.raises(TypeError, match="unexpected keyword argument 'speed'"):
        rx.design_controller(rx.Plant.from_matrices(-np.eye(1), [1], [1]), speed=1)


def test_the_keys_of_a_kind_count_however_it_is_spelt():
    plant = rx.Plant.from_matrices(-np.eye(1), [1], [1])
    assert rx.design_controller(plant, kind="PI", gain=2, integral_time=3).parameters["gain"] == pytest.approx([2])


@pytest.mark.parametrize("gain", [[], [1, 2]])
def test_a_wrong_number_of_gains_is_refused_by_name(gain):
    with pytest.raises(rx.InputError, match=r"gain: give one number, or one for each sensor \(y1\)"):
        rx.design_controller(rx.Plant.from_matrices(-np.eye(1), [1], [1]), kind="pi", gain=gain)

import pytest
from helpers import small_case

import roomfenicsx as rx
from roomfenicsx.simulation.simulator import Simulator


@pytest.mark.parametrize("order", [("main", "gentle"), ("gentle", "main")])
def test_each_controller_has_its_own_simulation_method(tmp_path, monkeypatch, order):
    """The full plant stands in for the low-gain controller, as it does when no projection is accurate enough."""
    projected = Simulator.projected

    def with_no_projection_for_low_gain(simulator, controller, snapshots):
        simulate = Simulator.full if controller.kind == "low-gain" else projected
        return simulate(simulator, controller, snapshots)

    monkeypatch.setattr(Simulator, "projected", with_no_projection_for_low_gain)
    tables = {"main": {"sensors": ["low"]}, "gentle": {"sensors": ["low"], "kind": "low-gain", "epsilon": 0.05}}
    case = small_case(controllers={name: tables[name] for name in order}, **{"simulation.end_time": 0.5})
    summary = rx.run_study(case, tmp_path, figures=False).summary
    assert summary["controllers"]["main"]["method"] == "projection"
    assert summary["controllers"]["gentle"]["method"] == "full"
    assert summary["simulation"]["method"] == "full"

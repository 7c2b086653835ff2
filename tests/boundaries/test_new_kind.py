"""A new kind of boundary is one class, and one entry in CONDITIONS."""

import pytest
from helpers import si_room

from roomfenicsx.boundaries import CONDITIONS
from roomfenicsx.boundaries.condition import Condition, Exchange


class Glazed(Condition):
    """A window of 3 W/m²K."""

    exchanges_heat = True

    def exchange(self, surface):
        h = 3 / self.heat_capacity
        return Exchange(-h * surface.mass(), h * surface.outside())


def test_a_registered_kind_runs_from_a_case_file_and_joins_the_heat_balance(run, monkeypatch):
    tables = si_room(controllers=None, disturbances={"people": {"box": [[0.5, 2], [0, 1]], "signal": 500}})
    expected = run(**tables).summary["operating_point"]
    monkeypatch.setitem(CONDITIONS, "glazed", Glazed)
    del tables["boundaries"]["window"]["u_value"]
    tables["boundaries"]["window"]["thermal"] = "glazed"
    found = run(**tables).summary["operating_point"]
    assert found["heat"] == pytest.approx(expected["heat"]) and found["heat"]["window"] > 100

import pytest
from helpers import si_room


@pytest.mark.parametrize(("limits", "has_buoyancy"), [(None, False), ([0, 1e5], False), ([0, 1e5], True)])
def test_advice_on_air_that_is_too_hot_fits_the_case(run, limits, has_buoyancy):
    tables = si_room(simulation={"end_time": 600, "method": "linear"})
    tables["air"] = {"viscosity": 0.2, "diffusivity": 0.2} | ({"buoyancy": True} if has_buoyancy else {})
    tables["actuators"]["radiator"] |= {"limits": limits} if limits else {}
    tables["sensors"]["desk"]["reference"] = "75 °C"
    (advice,) = [warning for warning in run(**tables).summary["warnings"] if "no room to live in" in warning]
    assert ("radiator limits" in advice, "air.buoyancy = true" in advice) == (not limits, not has_buoyancy)

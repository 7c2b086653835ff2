"""A year of a well-mixed office, against EnergyPlus. docs/buildings.md has the method and the figures."""

import numpy as np
import pytest

from benchmarks.energyplus import SITES, in_energyplus, in_roomfenicsx

pytestmark = [pytest.mark.slow, pytest.mark.parametrize("site", SITES)]


def test_yearly_heating_and_cooling(tmp_path, site):
    ours = in_roomfenicsx(SITES[site], tmp_path / "ours", is_free=False)
    theirs = in_energyplus(SITES[site], tmp_path / "theirs", is_free=False)
    print(f"\n{site}: heating {ours.heating:.0f} kWh against {theirs.heating:.0f} kWh")
    print(f"{site}: cooling {ours.cooling:.0f} kWh against {theirs.cooling:.0f} kWh")
    assert ours.heating == pytest.approx(theirs.heating, rel=0.12)
    assert ours.cooling == pytest.approx(theirs.cooling, rel=0.12)


def test_free_temperature(tmp_path, site):
    ours = in_roomfenicsx(SITES[site], tmp_path / "ours", is_free=True)
    theirs = in_energyplus(SITES[site], tmp_path / "theirs", is_free=True)
    error = ours.temperature - theirs.temperature
    rms = np.sqrt(np.mean(error**2))
    print(f"\n{site}: {rms:.2f} K rms, {error.mean():+.2f} K on average, {np.abs(error).max():.2f} K at most")
    assert rms < 1

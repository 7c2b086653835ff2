"""The age of air in the room of IEA Annex 20, against finite volumes on the mesh and fluxes of the CFD run."""

import pytest
from helpers import ROOT

import roomfenicsx as rx

AGES = {(1, 1.1): 536.8, (3, 1.1): 502.5, (4.5, 1.7): 501.5, (6, 1.1): 469.2, (8, 1.1): 422.4}  # s
VOLUME, FLOW, HEAT_CAPACITY = 9 * 3 * 3, 0.455 * 0.168 * 3, 1206


@pytest.mark.slow
@pytest.mark.parametrize("cell_size", [0.4, 0.1])
def test_age_of_air(tmp_path, cell_size):
    changes = {
        "room.cell_size": cell_size,
        "boundaries.supply.temperature": 0,
        "disturbances": {"ageing": {"box": [[0, 9], [0, 3]], "signal": HEAT_CAPACITY * VOLUME}},  # 1 K/s
        "probes": {f"p{i}": list(point) for i, point in enumerate(AGES)},
    } | dict.fromkeys(["actuators", "sensors", "controllers", "simulation"])
    summary = rx.run_study(
        rx.load_case(ROOT / "demos/cfd/annex20.toml", changes), tmp_path / "out", figures=False
    ).summary
    ages = [probe["temperature"] for probe in summary["probes"].values()]
    assert ages == pytest.approx(list(AGES.values()), rel=0.04)
    carried = summary["operating_point"]["heat"]["exhaust"] / HEAT_CAPACITY
    assert carried / summary["flow"]["boundaries"]["exhaust"]["flux"] == pytest.approx(VOLUME / FLOW, rel=1e-6)

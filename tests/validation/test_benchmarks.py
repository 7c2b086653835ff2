"""Published values, reached through ordinary case files. `pytest -s` prints the figures of docs/validation.md."""

from pathlib import Path

import numpy as np
import pytest

import roomfenicsx as rx

pytestmark = pytest.mark.slow
CASES = Path(__file__).parent / "cases"


@pytest.fixture
def summary_of(tmp_path):
    return lambda name, changes=None: (
        rx.run_study(rx.load_case(CASES / f"{name}.toml", changes), tmp_path, figures=False).summary
    )


def test_kovasznay_rates():
    lam = 20 - np.sqrt(400 + 4 * np.pi**2)

    def errors(cells):
        flow = rx.solve_flow(rx.load_case(CASES / "kovasznay.toml", {"room.cell_size": 1 / cells}))

        def moments(at):
            growth, angle = np.exp(lam * at.x[..., 0]), 2 * np.pi * at.x[..., 1]
            v = np.stack([1 - growth * np.cos(angle), lam / (2 * np.pi) * growth * np.sin(angle)], axis=2)
            p = at.values(flow.pressure) - (1 - growth**2) / 2
            return np.stack([np.sum((at.values(flow.velocity) - v) ** 2, axis=2), p**2, p], axis=2)

        velocity, pressure, mean = flow.room.air.integral(moments, (3,))
        return np.sqrt([velocity, pressure - mean**2 / 3])

    print("Kovasznay", rates := np.log2(errors(16) / errors(32)))
    assert rates[0] == pytest.approx(3, abs=0.15) and rates[1] >= 1.85


def test_cavity(summary_of):
    probes = summary_of("cavity")["probes"]
    print("cavity", found := [probes[name]["velocity"][name[1] == "y"] for name in ("vx_min", "vy_max", "vy_min")])
    assert found == pytest.approx([-0.2140424, 0.1795728, -0.2538030], abs=1e-4)


def test_reynolds_1000_needs_no_tuning():
    for source in (CASES / "cavity.toml", "paper"):
        flow = rx.solve_flow(rx.load_case(source, {"air.reynolds": 1000}))
        assert np.abs(flow.reactions[~flow.conditions.velocity_is_fixed]).max() < 1e-10


def test_cylinder_2d(summary_of):
    summary = summary_of("cylinder2d")
    drag, lift = 2 * np.array(summary["flow"]["boundaries"]["cylinder"]["force"]) / (0.2**2 * 0.1)
    drop = summary["probes"]["front"]["pressure"] - summary["probes"]["back"]["pressure"]
    print("2D-1", summary["flow"]["unknowns"], drag, lift, drop)
    assert drag == pytest.approx(5.57953523, rel=5e-4)
    assert lift == pytest.approx(0.01061895, rel=0.02)
    assert drop == pytest.approx(0.11752017, rel=2e-3)


def test_cylinder_3d(summary_of):
    flow = summary_of("cylinder3d")["flow"]
    print("3D-1Z", flow["unknowns"], drag := 2 * flow["boundaries"]["cylinder"]["force"][0] / (0.2**2 * 0.1 * 0.41))
    assert drag == pytest.approx(6.18533, rel=0.01)


@pytest.mark.parametrize(
    ("peclet", "published"),
    [
        (10, [1.402, 1.146, 0.946, 0.775, 0.621, 0.480, 0.349, 0.227, 0.111]),
        (100, [1.940, 1.836, 1.627, 1.288, 0.869, 0.480, 0.209, 0.070, 0.017]),
        (1e6, [2.000, 2.000, 1.999, 1.964, 1.000, 0.036, 0.001, 0.000, 0.000]),
    ],
)
def test_smith_hutton(summary_of, peclet, published):
    found = [
        probe["temperature"] for probe in summary_of("smith_hutton", {"air.diffusivity": 1 / peclet})["probes"].values()
    ]
    print("Smith–Hutton", peclet, np.abs(np.subtract(found, published)).max())
    assert found == pytest.approx(published, abs=0.003)

"""What a large plant does to save memory, tried on a small one."""

import pytest

import roomfenicsx as rx
from roomfenicsx.linalg.solvers import memory


def test_saving_memory_changes_no_result(monkeypatch):
    case = rx.load_case("paper", {"room.cell_size": 0.05})

    def results():
        plant = rx.assemble_plant(case)
        eigenvalues = rx.spectrum(plant, 2)
        # This alpha lies beyond those modes, so a large plant must search anew.
        controller = rx.design_controller(plant, [1], sensors=["low"], alpha=1.5, order=10)
        hankel_values = controller.parameters["hankel_singular_values"][:4]
        return plant.pencil.is_large, [*eigenvalues, *plant.steady_gain().ravel(), *hankel_values], eigenvalues

    was_large, expected, eigenvalues = results()
    monkeypatch.setattr(memory, "LARGE_ORDER", 0)
    is_large, found, _ = results()

    assert is_large and not was_large
    assert eigenvalues.real.min() > -1.5
    assert found == pytest.approx(expected, rel=1e-6)

import numpy as np
import pytest
from helpers import si_room, small_case, with_warnings

import roomfenicsx as rx


def ceiling_slot(make_case, velocity, cell_size=0.1):
    return make_case(
        room={"size": [1, 0.5], "cell_size": cell_size},
        air={"viscosity": 100, "diffusivity": 100},
        boundaries={
            "slot": {"kind": "inlet", "box": [[0.2, 0.4], [0.5, 0.5]], "velocity": velocity},
            "grille": {"kind": "outlet", "box": [[0.7, 0.9], [0.5, 0.5]]},
        },
    )


@pytest.mark.parametrize(
    ("velocity", "warning"),
    [
        ([0, -375], "'slot' should bring 75 and brings 62.5"),  # Simpson's rule gives each end node 1/12.
        ([0, 375], "air leaves through the inlet 'slot'"),
        ([375, 0], "runs along the inlet 'slot'"),
        ([0, "(x - 0.2) * (x - 0.4)"], ""),
    ],
)
def test_an_inlet_that_does_not_bring_its_air_is_warned_of(make_case, velocity, warning):
    _, warnings = with_warnings(lambda: rx.solve_flow(ceiling_slot(make_case, velocity)))
    assert warning in warnings and bool(warnings) == bool(warning)


@pytest.mark.parametrize("direction", [None, [1, -1]])
def test_the_discrete_flux_is_the_stated_flow(make_case, direction):
    tables = si_room()
    if direction:
        tables["boundaries"]["supply"]["direction"] = direction
    tables["boundaries"]["second"] = {"kind": "inlet", "box": [[0, 0], [1, 1.5]], "flow": "1 ach", "temperature": 16}
    flow = rx.solve_flow(make_case(**tables))
    fluxes = [4 * 3600 * flow.flux(name) for name in ("supply", "second", "return")]
    assert fluxes == pytest.approx([-360, -24, 384], rel=1e-9)
    middle = flow.velocity[np.linalg.norm(flow.room.nodes - [0, 1.75], axis=1).argmin()]
    assert middle / middle[0] == pytest.approx(direction or [1, 0])


def test_a_direction_out_of_the_room_is_refused(make_case):
    tables = si_room()
    tables["boundaries"]["supply"]["direction"] = [-1, 0]
    with pytest.raises(rx.InputError, match=r"supply\.direction.*Turn it into the room"):
        rx.solve_flow(make_case(**tables))


def test_real_air_gets_a_cure_in_the_keys_of_the_case(make_case):
    with pytest.raises(rx.SolveError, match=r"below a viscosity of .* m²/s.*Raise air\.viscosity.*estimated") as caught:
        rx.solve_flow(make_case(**si_room(air={"viscosity": 1.5e-7, "diffusivity": 2e-7, "stabilization": "none"})))
    assert "reynolds" not in str(caught.value).lower()


def test_a_factorisation_without_memory_says_so():
    with pytest.raises(rx.SolveError, match="memory ran out") as caught:
        rx.solve_flow(small_case(**{"room.cell_size": 1 / 24, "solver.petsc_options": "-flow_mat_mumps_icntl_23 1"}))
    assert "efine" not in str(caught.value)

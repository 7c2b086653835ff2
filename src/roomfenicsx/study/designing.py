"""Designs the controllers that a case asks for."""

from dataclasses import replace

from roomfenicsx.case.controllers import request_for
from roomfenicsx.case.load import changed
from roomfenicsx.case.schema import Case
from roomfenicsx.control.plant.plant import Plant
from roomfenicsx.design.choice import design_and_verify
from roomfenicsx.design.specification import Specification
from roomfenicsx.design.verdict import Verdict
from roomfenicsx.runtime.progress import muted, stage
from roomfenicsx.simulation.simulator import Experience
from roomfenicsx.study import robustness, stages


class Designer:
    """Holds what all of a case's designs share: the plant, a coarser one for the gains, and those to tune for."""

    def __init__(self, case: Case, plant: Plant) -> None:
        self.case = case
        self.plant = plant
        self.requests = {name: request_for(case, name, plant.actuators, plant.sensors) for name in case.controllers}
        self.variants: list[robustness.Variant] = []
        self.small_room = Experience() if case.is_nonlinear and case.simulation.method != "linear" else None
        self._design_plant: Plant | None = None

    def prepare(self) -> None:
        """Assemble the variants to tune for and the coarser plant, where the case asks for them."""
        case = self.case
        if case.robustness.tune and self.requests:
            self.variants = robustness.variants(case, self.plant)
        if case.design.cell_size and case.uses_design_table:
            with muted():
                coarser = changed(case, {"room.cell_size": case.design.cell_size})
                self._design_plant = stages.assemble_plant(coarser, comm=self.plant.comm)

    def design(self, name: str, gain_reserve: float | None = None) -> Verdict:
        """Design the named controller, with the plant's own reserve of gain unless another is given."""
        plant = self.plant
        if gain_reserve:
            plant = replace(plant, goal=replace(plant.goal, gain_reserve=gain_reserve))
        # A variant that is listed twice counts once.
        variants = {str(variant): variant.plant for variant in self.variants if variant.plant}.values()
        with stage("design", f"Designing {name}"):
            return design_and_verify(
                plant, Specification.of(self.requests[name]), self._design_plant, variants, self.small_room
            )

    def release(self) -> None:
        """Free the coarser plant's factorisations."""
        if self._design_plant:
            self._design_plant.workspace.release()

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
from roomfenicsx.study import robustness, stages


class Designer:
    """Holds what all of a case's designs share: the plant, a coarser one for the gains, and those to tune for."""

    def __init__(self, case: Case, plant: Plant) -> None:
        self.case = case
        self.plant = plant
        self.requests = {name: request_for(case, name, plant.actuators, plant.sensors) for name in case.controllers}
        self.variants: list[robustness.Variant] = []
        self._design_plant: Plant | None = None

    def prepare(self) -> None:
        """Make the other plants."""
        case = self.case
        if case.robustness.tune and self.requests:
            self.variants = robustness.variants(case, self.plant)
        has_observer = any(settings.kind not in ("low-gain", "pi") for settings in self.requests.values())
        if case.design.cell_size and has_observer:
            with muted():
                coarser = changed(case, {"room.cell_size": case.design.cell_size})
                self._design_plant = stages.assemble_plant(coarser, comm=self.plant.comm)

    def design(self, name: str, gain_reserve: float | None = None) -> Verdict:
        """With the plant's own reserve of gain, unless another is given."""
        plant = self.plant
        if gain_reserve:
            plant = replace(plant, goal=replace(plant.goal, gain_reserve=gain_reserve))
        others = {str(variant): variant.plant for variant in self.variants if variant.plant}
        with stage("design", f"Designing {name}"):
            return design_and_verify(plant, Specification(**dict(self.requests[name])), self._design_plant, others)

    def release(self) -> None:
        if self._design_plant:
            self._design_plant.workspace.release()

"""What a study of a real room finds for those who live in it: its dates, its occupied hours, and its bills."""

from dataclasses import asdict
from typing import Any

from roomfenicsx.case.schema import Case
from roomfenicsx.control.plant.plant import Plant
from roomfenicsx.control.trajectory import Trajectory
from roomfenicsx.predictive import Designed
from roomfenicsx.simulation.signals import Scenario
from roomfenicsx.simulation.stepping import Snapshots
from roomfenicsx.study import occupancy, scores
from roomfenicsx.study.dating import calendar_of
from roomfenicsx.study.sizing import loads_entry
from roomfenicsx.study.watching import Moment, Watch


class Living:
    """Follows the runs of an SI room, and gives their entries of the summary. Runs go by their controllers' names."""

    def __init__(self, case: Case, plant: Plant, scenario: Scenario, controllers: list[Designed]) -> None:
        self._case = case
        self._plant = plant
        self._timing = scenario.timing
        self._calendar = calendar_of(case)
        self._by_sensor = occupancy.occupancies(case, scenario.timing.end_time)
        self._loads = loads_entry(plant, scenario, controllers, occupancy.where_people_are(self._by_sensor))
        self._watches: dict[str, Watch] = {}

    @classmethod
    def if_real(cls, case: Case, plant: Plant, scenario: Scenario, controllers: list[Designed]) -> "Living | None":
        return cls(case, plant, scenario, controllers) if case.is_si and not case.plant else None

    def watching(self, name: str, snapshots: Snapshots) -> Snapshots:
        """Add a watch over the named run to these snapshots."""
        if not self._by_sensor:
            return snapshots
        self._watches[name] = Watch(self._plant, self._timing, self._by_sensor)
        return self._watches[name].beside(snapshots)

    def moments(self, name: str) -> dict[str, Moment]:
        """The named run's "coldest", "warmest" and "fastest" occupied moments, if it has any."""
        return self._watches[name].moments if name in self._watches else {}

    def entries(self) -> dict[str, Any]:
        """The entries that all runs share."""
        return {
            "calendar": asdict(self._calendar),
            "occupancy": occupancy.occupancy_entry(self._by_sensor),
            "design_loads": self._loads,
        }

    def entries_of(self, name: str, run: Trajectory) -> dict[str, Any]:
        """The named run's own entries."""
        return {
            **scores.use_entries(self._case, self._plant, run, self._calendar),
            "occupied": occupancy.occupied_entry(self._by_sensor, run),
            **(self._watches[name].entries() if name in self._watches else {}),
        }

"""From a ventilated room to a small temperature controller that is shown to work.

The names in `__all__` are the public interface. Each loads on first use, so that importing is quick and
stored results open without DOLFINx.
"""

import importlib
from typing import TYPE_CHECKING, Any

from roomfenicsx.runtime.environment import require_stack
from roomfenicsx.runtime.errors import InputError, SolveError

if TYPE_CHECKING:
    from roomfenicsx.case.load import load_case
    from roomfenicsx.control.plant.plant import Plant
    from roomfenicsx.controller import Controller
    from roomfenicsx.predictive import PredictiveController
    from roomfenicsx.report.pictures import plot
    from roomfenicsx.results.stored import load_results
    from roomfenicsx.study.placement.search import place
    from roomfenicsx.study.run import run_study
    from roomfenicsx.study.stages import (
        assemble_plant,
        balanced_truncation,
        design_controller,
        simulate,
        solve_flow,
        spectrum,
        stability_margin,
    )

__all__ = [
    "Controller",
    "InputError",
    "Plant",
    "PredictiveController",
    "SolveError",
    "assemble_plant",
    "balanced_truncation",
    "design_controller",
    "load_case",
    "load_results",
    "place",
    "plot",
    "run_study",
    "simulate",
    "solve_flow",
    "spectrum",
    "stability_margin",
]

# The module of each public name. Those that are in neither table are in study.stages.
_WITHOUT_SOLVERS = {
    "load_case": "case.load",
    "Controller": "controller",
    "PredictiveController": "predictive",
    "plot": "report.pictures",
    "load_results": "results.stored",
}
_WITH_SOLVERS = {"Plant": "control.plant.plant", "place": "study.placement.search", "run_study": "study.run"}


def __getattr__(name: str) -> Any:
    """Import a public name on first use, after checking the installation if it needs the solvers."""
    if name not in __all__:
        raise AttributeError(f"module 'roomfenicsx' has no attribute '{name}'")
    if name not in _WITHOUT_SOLVERS:
        require_stack()
    module = (_WITHOUT_SOLVERS | _WITH_SOLVERS).get(name, "study.stages")
    return getattr(importlib.import_module(f"roomfenicsx.{module}"), name)


def __dir__() -> list[str]:
    return __all__

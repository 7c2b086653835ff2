"""A controller's linear part as a python-control system."""

from collections.abc import Sequence
from typing import Any

from roomfenicsx.export.form import Exportable
from roomfenicsx.runtime.errors import InputError


def state_space(form: Exportable) -> Any:
    """Give the StateSpace from e to u − u0. python-control is optional, so it is imported only here."""
    try:
        import control
    except ImportError as error:
        raise InputError("This needs python-control. Run `pip install control`.") from error
    inputs = _labels("e", form.sensors)
    outputs = _labels("u", form.actuators)
    return control.ss(form.law.G1, form.law.G2, form.law.K, 0, form.sample_time, inputs=inputs, outputs=outputs)


def _labels(letter: str, names: Sequence[str]) -> list[str]:
    """Label signals. python-control reserves the dot, so it becomes as many _ as keep the labels distinct."""
    labels: list[str] = []
    for name in names:
        stand_in = "_"
        while "." in name and name.replace(".", stand_in) in (*names, *labels):
            stand_in += "_"
        labels.append(name.replace(".", stand_in))
    return [f"{letter}_{label}" for label in labels]

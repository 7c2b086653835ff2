"""One PI loop for each sensor:  u = −gain · (e + ∫ e dt / integral_time),  with the sign that the plant needs.

Every controller here has u = K z, so the proportional part passes a filter. It is a thousand times faster than
the loop. A spare actuator joins the loop of the sensor that it moves most.
"""

import itertools
from collections.abc import Mapping, Sequence
from typing import Annotated, Any

import numpy as np

from roomfenicsx.case.kinds.kind import ControllerKind, DesignTools, Wording
from roomfenicsx.case.tables import Table, key
from roomfenicsx.case.values import readers as v
from roomfenicsx.case.values.scope import Scope
from roomfenicsx.runtime.arrays import Array
from roomfenicsx.runtime.errors import SolveError

GAIN_UNITS = {"W": "W/K", "K": "K/K", "m³/s": "m³/sK"}  # by the actuator's unit
FILTER_SPEED = 1000  # the filter's rate over the loop's crossover frequency
SHARE_OF_BOUNDS = 0.995  # Tuning uses this much of each bound. The rest covers the surrogate's error.
# These three are in the surrogate's units.
START_GAINS = (0.03, 0.3, 1, 3, 8)
START_TIMES = (0.3, 1, 3, 10, 30)
CROSSOVER_GRID = np.geomspace(1e-3, 1e5, 81)


def _gain_unit(controller: Mapping[str, Any], scope: Scope) -> str:
    """Give the unit of the controller's actuators per kelvin. Where several are possible, "|" separates them."""
    names = controller.get("actuators") or scope.actuator_units
    found = {unit for name, unit in scope.actuator_units.items() if v.find_name(name, names)}
    return "|".join(GAIN_UNITS[unit] for unit in sorted(found if found and scope.has_room else GAIN_UNITS))


class PIKeys(Table):
    """Each key holds one value or one for each sensor, or None to have it tuned."""

    gain: Annotated[tuple[float, ...] | None, key(v.unless_auto(v.list_of(v.magnitude)), _gain_unit)] = None
    integral_time: Annotated[tuple[float, ...] | None, key(v.unless_auto(v.list_of(v.positive)), "s")] = None


def _design[Verdict](keys: PIKeys, tools: DesignTools[Verdict]) -> Verdict:
    """The parameters are the gains of all loops, followed by their integral times."""
    from roomfenicsx.linalg.dense.system import DenseSystem

    surrogate = tools.surrogate
    scales = surrogate.scales
    signs = surrogate.steady_pairing
    loops = len(tools.plant.sensors)
    plant_gains = np.abs(np.einsum("wij,ji->wi", surrogate.system.response(1j * CROSSOVER_GRID), signs))
    # A loop's gain is stated for the actuator that does most of its work.
    main_actuators = np.abs(surrogate.gains[0].real.T * signs).argmax(axis=0)
    units = np.concatenate([scales.inputs[main_actuators] / scales.outputs, np.full(loops, 1 / scales.rate)])
    given = np.concatenate([np.full(loops, x or np.nan, float) for x in (keys.gain, keys.integral_time)])

    def controller(parameters: Array) -> DenseSystem:
        gains, times = np.split(parameters, 2)
        crossover = CROSSOVER_GRID[np.any(plant_gains * gains > 0.3, axis=1)].max(initial=1 / times.min())
        rates = np.repeat([0, FILTER_SPEED * crossover], loops)
        G2 = np.vstack([np.eye(loops), FILTER_SPEED * crossover * np.eye(loops)])
        return DenseSystem(-np.diag(rates), G2, -np.hstack([signs * gains / times, signs * gains]))

    starts = [np.repeat(start, loops) for start in itertools.product(START_GAINS, START_TIMES)]
    best, is_stable = tools.tune(controller, starts, given / units, SHARE_OF_BOUNDS)
    if not is_stable and np.isnan(given).all():
        raise SolveError('No PI controller was found that makes this loop stable. Use kind = "auto".')
    gains, times = np.split(best * units, 2)
    pairing = {
        sensor: [tools.plant.actuators[j] for j in sorted(np.flatnonzero(column), key=lambda j: j != main)]
        for sensor, column, main in zip(tools.plant.sensors, signs.T, main_actuators, strict=True)
    }
    parameters = {"gain": gains.tolist(), "integral_time": times.tolist(), "pairing": pairing}
    return tools.verify(scales.restored(controller(best)), f"Tuned {tools.aim}.", keys.gain is None, **parameters)


def _advice(automatic: Sequence[str], *_: object) -> str:
    return 'Use kind = "auto".' if len(automatic) == 2 else "Leave out gain and integral_time, to have them tuned."


def _describe(entry: Mapping[str, Any], words: Wording) -> dict[str, str]:
    main_actuators = [entry["pairing"][sensor][0] for sensor in entry["sensors"]]
    return {
        "gain": "Kp=" + ", ".join(map(words.gain, main_actuators, entry["gain"])),
        "integral_time": "Ti=" + ", ".join(map(words.duration, entry["integral_time"])),
    }


PI = ControllerKind(
    name="pi",
    keys=PIKeys,
    automatic_keys=("gain", "integral_time"),
    design=_design,
    advice=_advice,
    describe=_describe,
    per_sensor_keys=("gain", "integral_time"),
)

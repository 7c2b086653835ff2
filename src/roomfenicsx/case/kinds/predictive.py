"""The predictive controller. Its model needs sparse solvers, and so it is designed in design/predictive/."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

from roomfenicsx.case.kinds.kind import ControllerKind, Wording
from roomfenicsx.case.tables import OUTDOORS, Duration, Names, Table
from roomfenicsx.case.values.readers import find_name, folded
from roomfenicsx.runtime.errors import suggest

ALL = "all"


class PredictiveKeys(Table):
    """How often it plans, how far ahead, and which disturbances' coming values it is told."""

    sample_time: Duration = None
    horizon: Duration = None
    forecasts: Names = ()


def told_signals(forecasts: Sequence[str], signals: Sequence[str], weather: Collection[str]) -> tuple[str, ...]:
    """Give those of the `signals` that the key `forecasts` names, in their order. A wrong name raises ValueError."""
    told: set[str] = set()
    for name in forecasts:
        if found := find_name(name, signals):
            told.add(found)
        elif folded(name) == ALL:
            told.update(signals)
        elif folded(name) == OUTDOORS and weather:
            told.update(weather)
        else:
            known = [*(name for name in signals if name not in weather), *[OUTDOORS] * bool(weather), ALL]
            raise ValueError(f"there is no disturbance '{name}'. {suggest(name, known)}")
    return tuple(name for name in signals if name in told)


def _describe(entry: Mapping[str, Any], words: Wording) -> dict[str, str]:
    return {
        "sample_time": f"T={words.duration(entry['sample_time'])}",
        "horizon": f"horizon={words.duration(entry['horizon'])}",
    }


PREDICTIVE = ControllerKind(
    name="predictive",
    keys=PredictiveKeys,
    automatic_keys=("sample_time", "horizon"),
    design=lambda keys, tools: tools.predictive(),
    advice=lambda *_: 'Leave sample_time and horizon at "auto", or move a sensor nearer to an actuator.',
    describe=_describe,
    plans=True,
)

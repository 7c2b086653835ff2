"""What a case tells of comfort, prices and disturbances, for the controllers that look ahead."""

from dataclasses import dataclass, field

from roomfenicsx.control.timetables import TimeSignal


@dataclass(frozen=True)
class Tariff:
    """An actuator's cost for each second is  price(t) · (raising · (u − idle)₊ + lowering · (idle − u)₊)."""

    price: TimeSignal
    raising: float
    lowering: float


@dataclass(frozen=True)
class PlanningData:
    """Everything here is known before the run. It holds no later value of any disturbance.

    Attributes:
        bands: The low and the high edge of each sensor that has a goal. A reference is a band of no width.
        borrowers: The sensors whose goal is only that of an unmeasured one.
        tariffs: By actuator.
        starting: The value of each actuator and disturbance with which the room starts.
        drifts: How far a disturbance is taken to wander in an hour, for those whose unit tells that.
        stepwise: The signals that change only by jumps.
        weather: The disturbances that come from [outdoors].
        signalled: The actuators that follow a signal while no controller drives them.
        fans: The actuators that change a flow.
        end_time, time_step: Those of the run, if the case gives them.
    """

    bands: dict[str, tuple[TimeSignal, TimeSignal]] = field(default_factory=dict)
    borrowers: tuple[str, ...] = ()
    tariffs: dict[str, Tariff] = field(default_factory=dict)
    starting: dict[str, float] = field(default_factory=dict)
    drifts: dict[str, float] = field(default_factory=dict)
    stepwise: tuple[str, ...] = ()
    weather: tuple[str, ...] = ()
    signalled: tuple[str, ...] = ()
    fans: tuple[str, ...] = ()
    end_time: float | None = None
    time_step: float | None = None

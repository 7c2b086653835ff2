"""Plots against time. Each function adds its panels to a stack, for the controllers that are named."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from roomfenicsx.control.trajectory import Trajectory
from roomfenicsx.report.plots.comparing import groups, line_style, only_stable
from roomfenicsx.report.plots.dates import run_axis
from roomfenicsx.report.plots.panels import PLOT_HEIGHT, PanelStack, legend_text, log_scale
from roomfenicsx.report.plots.weather import sun_and_sky
from roomfenicsx.report.words import findings
from roomfenicsx.report.words.style import LINE_COLOURS, ROLE_COLOURS
from roomfenicsx.report.words.units import Unit, Units
from roomfenicsx.results.stored import Results
from roomfenicsx.runtime.arrays import Array

type Runs = dict[str, tuple[Trajectory, int]]  # by controller, with the signal's column
TOLERANCE_STYLE: dict[str, Any] = {"color": "#009E73", "alpha": 0.14, "linewidth": 0, "label": legend_text("tolerance")}
COMFORT_STYLE: dict[str, Any] = TOLERANCE_STYLE | {"label": legend_text("comfort")}


def outputs(results: Results, names: Sequence[str], stack: PanelStack, height: float = PLOT_HEIGHT) -> None:
    """Plot each sensor's reading, with its comfort band, or its reference and its tolerance."""
    units = Units.of(results.summary)
    runs = {name: results.trajectories[name] for members in groups(results, names).values() for name in members}
    own = [sensor for run in runs.values() for sensor in run.sensors]
    for sensor in dict.fromkeys([*own, *(sensor for run in runs.values() for sensor in run.other_readings)]):
        axes = stack.add()
        # A sensor that some controllers hold is shown for those alone.
        shown = {n: run for n, run in runs.items() if sensor in (run.sensors if sensor in own else run.other_readings)}
        for name, run in shown.items():
            axes.plot(run.t / units.clock.size, run.readings[sensor], **line_style(results, name))
        name, run = max(shown.items(), key=lambda found: found[1].t[-1])
        t, reference = run.t / units.clock.size, run.references.get(sensor, run.readings[sensor])
        tolerance = (results.simulated[name].get("tolerance") or {}).get(sensor, 0.0)
        if sensor in run.comfort:
            low, high = run.comfort[sensor].T
            axes.fill_between(t, low, high, **COMFORT_STYLE)
        elif sensor in results.simulated[name].get("discomfort", run.sensors):
            axes.plot(t, reference, "k:", linewidth=1.6, label=legend_text("reference"))
            if tolerance:
                axes.fill_between(t, reference - tolerance, reference + tolerance, **TOLERANCE_STYLE)
        _fit_stable(axes, results, {name: np.r_[run.readings[sensor], reference] for name, run in shown.items()})
        x = run_axis(axes, results.summary, run.t[-1], sensor)
        stack.close(axes, f"Sensor {sensor}", x, units.temperature.label("reading"), height)


def errors(results: Results, names: Sequence[str], stack: PanelStack) -> None:
    """Plot each sensor's error. The scale is logarithmic, unless there is a tolerance or a band to hold it against."""
    units = Units.of(results.summary)
    for (sensor, _), runs in _by_signal(results, names, "sensors").items():
        axes = stack.add()
        tolerance = _tolerance(results, runs, sensor)
        curves = {name: run.error[:, column] for name, (run, column) in runs.items()}
        is_linear = tolerance or any(sensor in run.comfort for run, _ in runs.values())
        if not is_linear:
            curves = {name: np.maximum(np.abs(error), 1e-16) for name, error in curves.items()}
        for name, (run, _) in runs.items():
            axes.plot(run.t / units.clock.size, curves[name], **line_style(results, name))
        if tolerance:
            axes.axhspan(-tolerance, tolerance, **TOLERANCE_STYLE)
        if is_linear:
            _fit_stable(axes, results, curves)
        else:
            top = max(np.nanmax(size) for size in (only_stable(results, curves) or curves).values())
            floor = min(np.nanquantile(size[len(size) // 2 :], 0.05) for size in curves.values())
            log_scale(axes, "y")
            axes.set_ylim(np.clip(floor, 1e-12 * top, top / 100), 3 * top)
        y = units.error.label("error" if is_linear else "|error|")
        stack.close(axes, f"Error at {sensor}", _time_axis(axes, results, runs), y)


def inputs(results: Results, names: Sequence[str], stack: PanelStack, height: float = PLOT_HEIGHT) -> None:
    """Plot each actuator's input, with its limits."""
    units = Units.of(results.summary)
    limits = findings.limits(results.summary)
    for (actuator, group), runs in _by_signal(results, names, "actuators").items():
        axes = stack.add()
        curves = {name: units.shown(actuator, run.u[:, column]) for name, (run, column) in runs.items()}
        peak = max(np.abs(u).max() for u in (only_stable(results, curves) or curves).values())
        unit = units.signal(actuator, [peak])
        for name, (run, _) in runs.items():
            axes.plot(run.t / units.clock.size, curves[name] / unit.size, **line_style(results, name))
        # A limit that is far out of reach would flatten the curves.
        ends = [units.shown(actuator, end) for end in limits.get(actuator, ())]
        near = [end for end in ends if end is not None and abs(end) <= 5 * peak]
        for i, end in enumerate(near):
            label = None if i else legend_text("limit")
            axes.axhline(end / unit.size, color="#B3261E", linestyle="--", linewidth=1, zorder=1.4, label=label)
        _fit_stable(axes, results, {name: u / unit.size for name, u in curves.items()})
        stack.close(axes, f"Actuator {actuator}{group}", _time_axis(axes, results, runs), unit.label("input"), height)


def disturbances(results: Results, names: Sequence[str], stack: PanelStack) -> None:
    """Plot each disturbance over the longest run."""
    units = Units.of(results.summary)
    run = max((results.trajectories[name] for name in names), key=lambda run: run.t[-1], default=None)
    if run is None:
        return
    for column, name in enumerate(run.disturbances):
        if units.is_irradiance(name):
            continue
        axes = stack.add()
        w = run.w[:, column]
        unit = units.signal(name, [np.abs(w).max()])
        axes.plot(run.t / units.clock.size, w / unit.size, color=ROLE_COLOURS["disturbance"])
        x = run_axis(axes, results.summary, run.t[-1])
        stack.close(axes, f"Disturbance {name}", x, unit.label("value"), 0.6 * PLOT_HEIGHT)
    sun_and_sky(run, results.summary, stack)


def prediction(results: Results, names: Sequence[str], stack: PanelStack) -> None:
    """Plot each run of a nonlinear room against its linear prediction.

    The inputs are shown too, since a loop hides a model's error in its readings and shows it in its inputs.
    """
    units = Units.of(results.summary)
    for name in (name for name in names if results.designed[name].get("prediction")):
        run = results.trajectories[name]
        linear = results.predictions[name]
        signals: list[tuple[str, Unit, Array, Array]] = [
            (sensor, units.temperature, run.y[:, i], linear.y[:, i]) for i, sensor in enumerate(run.sensors)
        ]
        for i, actuator in enumerate(run.actuators):
            simulated, predicted = (units.shown(actuator, each.u[:, i]) for each in (run, linear))
            signals.append((actuator, units.signal(actuator, [np.abs(simulated).max()]), simulated, predicted))
        for i, (signal, unit, simulated, predicted) in enumerate(signals):
            axes = stack.add()
            labels = [legend_text(text) for text in ("nonlinear room", "linear prediction")]
            axes.plot(run.t / units.clock.size, simulated / unit.size, color=LINE_COLOURS[0], label=labels[0])
            axes.plot(linear.t / units.clock.size, predicted / unit.size, "k--", linewidth=1, label=labels[1])
            x = run_axis(axes, results.summary, run.t[-1])
            y = unit.label("reading" if i < len(run.sensors) else "input")
            stack.close(axes, f"{signal}, with {name}", x, y, 0.6 * PLOT_HEIGHT)


def _by_signal(results: Results, names: Sequence[str], role: str) -> dict[tuple[str, str], Runs]:
    """Sort the runs into a panel for each of their "sensors" or "actuators".

    A panel's key is the signal's name and the end of its title. Only an actuator has a panel for each group.
    """
    panels: dict[tuple[str, str], Runs] = {}
    for group, members in groups(results, names).items():
        for name in members:
            run = results.trajectories[name]
            for column, signal in enumerate(getattr(run, role)):
                panels.setdefault((signal, group if role == "actuators" else ""), {})[name] = run, column
    return panels


def _time_axis(axes: Axes, results: Results, runs: Runs) -> str:
    return run_axis(axes, results.summary, max(run.t[-1] for run, _ in runs.values()))


def _tolerance(results: Results, runs: Runs, sensor: str) -> float:
    """The sensor's tolerance, or 0 if it has none."""
    return (results.designed[next(iter(runs))].get("tolerance") or {}).get(sensor, 0.0)


def _fit_stable(axes: Axes, results: Results, curves: dict[str, Array]) -> None:
    """Fit the vertical axis to the stable loops, so that an unstable one does not flatten them."""
    stable = only_stable(results, curves)
    if 0 < len(stable) < len(curves) and np.ptp(values := np.concatenate(list(stable.values()))):
        axes.set_ylim(values.min() - np.ptp(values) / 5, values.max() + np.ptp(values) / 5)

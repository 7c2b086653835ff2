"""A controller as an FMU: its exported C as it is, and around that a clock, its references and its forecasts."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from string import Template
from tempfile import TemporaryDirectory

import numpy as np

from roomfenicsx.case.signals.signal import Signal
from roomfenicsx.control.anticipation import Anticipation
from roomfenicsx.control.predictive.running import RunningPredictive
from roomfenicsx.control.sampled.sampled_band import SampledBand
from roomfenicsx.control.sampled.sampled_law import SampledLaw
from roomfenicsx.control.trajectory import Trajectory
from roomfenicsx.export.c_band import band_files
from roomfenicsx.export.c_code import law_files
from roomfenicsx.export.c_predictive import predictive_files
from roomfenicsx.export.fmu.archive import Fmu
from roomfenicsx.export.fmu.c_interface import message, table
from roomfenicsx.export.fmu.c_references import references_in_c
from roomfenicsx.export.fmu.description import Description, Study
from roomfenicsx.export.form import Exportable
from roomfenicsx.runtime.arrays import Array
from roomfenicsx.runtime.progress import log

MODEL = """\
#include "$law.h"

typedef struct {
    ${law}_state law;
    double start_time;
    double samples; /* taken so far */
} Model;

$sample
static void start_model(Model *model, double t)
{
    ${law}_init(&model->law);
    model->start_time = t;
}

/* Takes the samples that are due from t on and before t + h. The outputs are those of the last one. */
static const char *step_model(Model *model, Log *log, double t, double h, const double inputs[], double outputs[])
{
    const double T = ${LAW}_SAMPLE_TIME;
    const double end = t + h - 1e-4 * fmin(h, T); /* A sample that is at t + h but for rounding is the next step's. */
    for (int taken = 0; model->start_time + model->samples * T < end; taken++) {
        const double now = model->start_time + model->samples++ * T;
        sample(&model->law, now, inputs, outputs);
        if (taken)
            warn(log, 0, $long_step);
        if (model->law.status != ${LAW}_OK)
            warn(log, 1, $not_controlling);
        if (now > $known_until)
            warn(log, 2, $ran_out);
    }
    return 0;
}
"""
SAMPLE = """\
static void sample(${law}_state *state, double t, const double y[], double u[])
{
$body
}
"""
ON_ERRORS = """\
    double e[INPUTS];
    for (int i = 0; i < INPUTS; i++)
        e[i] = y[i] - reference(i, t);
    ${law}_step(state, e, u);"""
ON_READINGS = "    ${law}_step(state, t, y, u);"
WITHOUT_FORECASTS = "    ${law}_step(state, t, y, 0, u);"
WITH_FORECASTS = """\
    /* TOLD has a row for each sample of the run, and then repeats the last one for a whole horizon. */
    const double last = sizeof TOLD / sizeof *TOLD / ${LAW}_FORECASTS - ${LAW}_HORIZON - 1;
    const long row = (long)fmin(fmax(t / ${LAW}_SAMPLE_TIME + 0.5, 0.0), last);
    ${law}_step(state, t, y, TOLD + row * ${LAW}_FORECASTS, u);"""

type Running = SampledLaw | SampledBand | RunningPredictive


@dataclass(frozen=True)
class _Law:
    """What differs between the FMUs of the kinds of controller."""

    files: Callable[[Path], dict[Path, bytes]]  # It gives the exported C.
    call: str  # the C that takes one sample
    first_readings: Array
    holds: str  # It tells the user what is inside.
    known_until: float  # Its tables end at this time.
    definitions: str = ""  # the C that the call needs


def tracking_fmu(
    controller: SampledLaw, references: Mapping[str, Signal], anticipation: Anticipation, study: Study, name: str
) -> Fmu:
    """Give the FMU of a controller that takes errors. `references` are those of its sensors, in their order."""
    law = _Law(
        lambda file: law_files(_form(controller), file),
        ON_ERRORS,
        np.concatenate([signal.at_times(np.zeros(1)) for signal in references.values()]),
        "its references" + (", with its lead and offset" if anticipation else ""),
        min(signal.end for signal in references.values()),
        references_in_c(references, anticipation),
    )
    return _fmu(controller, law, study, name)


def band_fmu(controller: SampledBand, study: Study, name: str) -> Fmu:
    """Give the FMU of a linear controller that holds comfort bands."""
    law = _Law(
        lambda file: band_files(_form(controller), controller.law, file),
        ON_READINGS,
        controller.edges.at(np.zeros(1))[: len(controller.sensors), 0],
        "its comfort schedules",
        max(controller.edges.end, study.end_time),
    )
    return _fmu(controller, law, study, name)


def predictive_fmu(controller: RunningPredictive, run: Callable[[], Trajectory], study: Study, name: str) -> Fmu:
    """Give the FMU of a predictive controller. Any forecasts are taken from its stored `run`."""
    call, definitions, holds = WITHOUT_FORECASTS, "", "its schedules and prices"
    known_until = max(min(controller.edges.end, controller.prices.end), study.end_time)
    if controller.forecasts:
        call, definitions, known_until = WITH_FORECASTS, table("TOLD", _told(controller, run())), study.end_time
        forecasts = f"the stored run's forecasts, up to t = {known_until:g} s"
        holds += f", and {forecasts}: {', '.join(controller.forecasts)}"
        log.warning(f"The FMU holds {forecasts}. For other weather or loads, run the case with those.")
    law = _Law(
        lambda file: predictive_files(controller, file), call, controller.model.y0, holds, known_until, definitions
    )
    return _fmu(controller, law, study, name)


def _told(controller: RunningPredictive, run: Trajectory) -> Array:
    """Give the forecast disturbances at each sample of the run, and for a horizon beyond it."""
    signals = dict(zip(run.disturbances, run.w.T, strict=True)) | dict(run.other_inputs)
    samples = np.arange(np.ceil(run.t[-1] / controller.sample_time) + controller.problem.samples + 1)
    # The stored times are rounded, and at a jump the value after it counts.
    times = controller.sample_time * (samples + 1e-7)
    return np.column_stack([np.interp(times, run.t, signals[name]) for name in controller.forecasts])


def _form(controller: SampledLaw | SampledBand) -> Exportable:
    edges = controller.edges if isinstance(controller, SampledBand) else None
    names = controller.actuators, controller.sensors
    return Exportable(controller.law, *names, (), controller.sample_time, guard=controller.settings, edges=edges)


def _fmu(controller: Running, law: _Law, study: Study, name: str) -> Fmu:
    names = {"law": f"{name}_law", "LAW": f"{name}_law".upper()}
    with TemporaryDirectory() as folder:  # In an empty folder, no file of the user's is in the way.
        sources = {file.name: content for file, content in law.files(Path(folder, f"{name}_law.c")).items()}
    sample_time = f"{controller.sample_time:g}{' s' if study.units else ''}"
    units = " Readings are in °C." if study.units else ""
    sample = Template(SAMPLE).substitute(names, body=Template(law.call).substitute(names))
    model = Template(MODEL).substitute(
        names,
        sample=f"{law.definitions}\n{sample}",
        known_until=repr(float(min(law.known_until, 1e300))),
        long_step=message(f"A step is longer than the sample time, {sample_time}. The loop may swing. Shorten it."),
        not_controlling=message(f"A reading was rejected, or a sample failed, so outputs are held or safe.{units}"),
        ran_out=message(f"The tables inside end at t = {law.known_until:g}, and now keep their last values."),
    )
    readings = [study.reading(*pair) for pair in zip(controller.sensors, law.first_readings, strict=True)]
    safe = zip(controller.actuators, controller.settings.safe_inputs, strict=True)
    text = f"a controller that samples every {sample_time}. It holds {law.holds}. Time counts as in its case."
    description = Description(
        study, text, readings, [study.signal("u", *pair) for pair in safe], controller.sample_time
    )
    return Fmu(name, description, model, sources)

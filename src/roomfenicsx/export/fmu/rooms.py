"""A small room as an FMU."""

from string import Template

import numpy as np

from roomfenicsx.export.fmu.archive import Fmu
from roomfenicsx.export.fmu.c_interface import message, table
from roomfenicsx.export.fmu.c_linear_room import linear_stepper
from roomfenicsx.export.fmu.c_nonlinear_room import nonlinear_stepper
from roomfenicsx.export.fmu.description import Description, Study
from roomfenicsx.export.room import ExportedRoom

LEEWAY = 0.1  # An input is warned of if it leaves the range that was learned by this share of the range's width.

MODEL = """\
enum { N = $order };
$tables

/* Four sums at a time keep the processor busy. */
static double dot(const double row[], const double x[], int length)
{
    double sums[4] = {0};
    int i = 0;
    for (; i + 4 <= length; i += 4)
        for (int k = 0; k < 4; k++)
            sums[k] += row[i + k] * x[i + k];
    for (int k = 0; k < length % 4; k++)
        sums[k] += row[i + k] * x[i + k];
    return sums[0] + sums[1] + sums[2] + sums[3];
}

$stepper
static void start_model(Model *model, double t)
{
    (void)t;
    memcpy(model->x, X0, sizeof model->x);
}

static const char *step_model(Model *model, Log *log, double t, double h, const double inputs[], double outputs[])
{
    const char *problem;
    (void)log, (void)t;
    for (int i = 0; i < INPUTS; i++)
        if (!isfinite(inputs[i]))
            return "An input is not finite.";
$range_checks    problem = advance(model, h, inputs);
    for (int i = 0; i < OUTPUTS; i++)
        outputs[i] = dot(C + i * N, model->x, N) + Y0[i];
    return problem || isfinite(dot(model->x, model->x, N)) ? problem : "The room's state has overflowed.";
}
"""


def room_fmu(room: ExportedRoom, study: Study, name: str) -> Fmu:
    """Give the FMU whose inputs are the actuators and then the disturbances, and whose outputs are the sensors."""
    arrays = room.arrays
    signals = [("u", name) for name in room.actuators] + [("w", name) for name in room.disturbances]
    remarks = [""] * len(signals)
    checks = []
    for i, (low, high) in enumerate(arrays["learned_ranges"].tolist() if room.is_nonlinear else []):
        remarks[i] = f"The model learned on {low:.4g} to {high:.4g}."
        leeway = LEEWAY * (high - low) + 1e-6 * max(abs(low), abs(high))
        warning = message(f"{'_'.join(signals[i])} is out of range, so the readings may be wrong. {remarks[i]}")
        checks.append(f"    if (inputs[{i}] < {low - leeway!r} || inputs[{i}] > {high + leeway!r})\n")
        checks.append(f"        warn(log, {i}, {warning});\n")
    matrices = {name.upper(): arrays[name] for name in ("A", "C", "f", "x0", "y0")}
    matrices["B"] = np.hstack([arrays["B"], arrays["Bd"]])
    model = Template(MODEL).substitute(
        order=len(arrays["A"]),
        tables="\n".join(table(name, matrix) for name, matrix in matrices.items()),
        stepper=nonlinear_stepper(arrays) if room.is_nonlinear else linear_stepper(arrays),
        range_checks="".join(checks),
    )
    starts = zip(signals, arrays["first_signals"], remarks, strict=True)
    inputs = [study.signal(*signal, start, remark) for signal, start, remark in starts]
    first_readings = arrays["C"] @ arrays["x0"] + arrays["y0"]
    outputs = [study.reading(*pair) for pair in zip(room.sensors, first_readings, strict=True)]
    text = f"{room.nature}. It starts as the simulation did."
    return Fmu(name, Description(study, text, inputs, outputs, study.time_step), model)

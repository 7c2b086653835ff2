"""Exports FMUs by the command, and runs them in FMPy as an importer does."""

import ctypes
import subprocess

import fmpy
import numpy as np
from fmpy import fmi2
from fmpy.validation import validate_fmu

from roomfenicsx.cli import main


def exported(folder, what, target, *options):
    """The valid FMU of a controller, or of "--room"."""
    assert main(["export", str(folder), what, "--format", "fmu", "-o", str(target), *options]) == 0
    assert validate_fmu(str(target)) == []
    return Running(target)


class Running:
    def __init__(self, file):
        self.description = fmpy.read_model_description(file)
        self.folder = fmpy.extract(file, file.with_suffix(""))
        self.variables = {variable.name: variable for variable in self.description.modelVariables}
        self.inputs, self.outputs = (
            [name for name, variable in self.variables.items() if variable.causality == kind]
            for kind in ("input", "output")
        )
        self.sample_time = float(self.description.defaultExperiment.stepSize)
        self.said = []

    def start(self, time=0.0):
        identifier = self.description.coSimulation.modelIdentifier
        self.fmu = fmi2.FMU2Slave(guid=self.description.guid, unzipDirectory=self.folder, modelIdentifier=identifier)
        self._callbacks = callbacks = fmi2.fmi2CallbackFunctions()
        callbacks.logger = fmi2.fmi2CallbackLoggerTYPE(lambda *arguments: self.said.append(arguments[-1].decode()))
        fmpy.logging.addLoggerProxy(ctypes.byref(callbacks))
        self.fmu.instantiate(callbacks=callbacks)
        self.fmu.setupExperiment(startTime=time)
        self.fmu.enterInitializationMode()
        self.fmu.exitInitializationMode()
        return self

    def read(self):
        values = self.fmu.getReal([self.variables[name].valueReference for name in self.outputs])
        return dict(zip(self.outputs, values, strict=True))

    def step(self, t, h, signals):
        """Take those of the signals that are its inputs, and give the outputs after the step."""
        names = [name for name in self.inputs if name in signals]
        self.fmu.setReal([self.variables[name].valueReference for name in names], [signals[name] for name in names])
        self.fmu.doStep(t, h)
        return self.read()

    def compile_strictly(self):
        """Check the sources alone, as a user on another machine gets them."""
        files = [f"sources/{name}" for name in self.description.buildConfigurations[0].sourceFileSets[0].sourceFiles]
        strict = ["-std=c99", "-pedantic", "-Wall", "-Wextra", "-Werror", "-S"]
        subprocess.run(["cc", *strict, *files], check=True, cwd=self.folder)


def closed_loop(room, controller, run, h):
    """The signals of the two FMUs' loop by name, under the run's disturbances. Each u holds from its t on."""
    room.start()
    controller.start()
    t = np.arange(0, run.t[-1] - h / 2, h)
    given = {f"w_{name}": w for name, w in zip(run.disturbances, run.w.T, strict=True)}
    given |= {f"u_{name}": u for name, u in run.other_inputs.items()}
    middles = {name: np.interp(t + h / 2, run.t, values) for name, values in given.items()}
    rows = []
    y = room.read()
    for k, now in enumerate(t):
        u = controller.step(now, h, y)
        rows.append(y | u)
        y = room.step(now, h, u | {name: values[k] for name, values in middles.items()})
    return {"t": t} | {name: np.array([row[name] for row in rows]) for name in rows[0]}

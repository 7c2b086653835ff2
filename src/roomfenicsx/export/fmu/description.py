"""What an FMU says of itself: its variables with their units, and its modelDescription.xml."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any
from xml.etree.ElementTree import Element, SubElement, indent, tostring

# For each of our units: its name in Modelica, and its powers of the SI's base units.
UNITS: dict[str, tuple[str, dict[str, float]]] = {
    "°C": ("degC", {"K": 1, "offset": 273.15}),
    "K": ("K", {"K": 1}),
    "W": ("W", {"kg": 1, "m": 2, "s": -3}),
    "W/m²": ("W/m2", {"kg": 1, "s": -3}),
    "m³/s": ("m3/s", {"m": 3, "s": -1}),
}
# What an actuator's or a disturbance's signal is follows from its unit.
MEANINGS = {
    "°C": "The temperature",
    "K": "The change of the supply air's temperature",
    "W": "The heat",
    "W/m²": "The irradiance",
    "m³/s": "The flow beyond the inlet's stated flow",
}
NOT_IN_XML = re.compile("[\x00-\x1f\ud800-\udfff\ufffe\uffff]")


@dataclass(frozen=True)
class Variable:
    """An input or an output."""

    name: str
    unit: str | None
    description: str
    start: float


@dataclass(frozen=True)
class Study:
    """What an FMU takes from the summary of the study that it comes from."""

    title: str
    version: str  # of roomfenicsx
    end_time: float
    time_step: float
    units: Mapping[str, Any]  # It is empty for a case without units.

    @classmethod
    def of(cls, summary: Mapping[str, Any]) -> "Study":
        timing = summary["simulation"]
        version = summary["versions"]["roomfenicsx"]
        return cls(summary["title"], version, timing["end_time"], timing["time_step"], summary.get("units") or {})

    def reading(self, sensor: str, start: float) -> Variable:
        return Variable(f"y_{sensor}", self.units.get("temperature"), f"The reading of the sensor {sensor}.", start)

    def signal(self, letter: str, name: str, start: float, remark: str = "") -> Variable:
        """Give an actuator's variable for the letter "u", and a disturbance's for "w"."""
        unit = self.units.get("signals", {}).get(name)
        role = {"u": "actuator", "w": "disturbance"}[letter]
        description = f"{MEANINGS.get(unit, 'The signal')} of the {role} {name}. {remark}"
        return Variable(f"{letter}_{name}", unit, description.strip(), start)


@dataclass(frozen=True)
class Description:
    """An FMU as an importer sees it. The value references count through the inputs, and then the outputs."""

    study: Study
    text: str
    inputs: list[Variable]
    outputs: list[Variable]
    step: float  # the communication step that is advised

    @property
    def variables(self) -> list[Variable]:
        return self.inputs + self.outputs

    def xml(self, identifier: str, guid: str, sources: list[str]) -> bytes:
        """Give modelDescription.xml, for an FMU that is compiled from these files."""
        root = Element("fmiModelDescription", fmiVersion="2.0", modelName=identifier, guid=guid)
        root.set("description", _plain(f"{self.study.title}: {self.text}"))
        root.set("generationTool", f"roomfenicsx {self.study.version}")
        abilities = ("canHandleVariableCommunicationStepSize", "canNotUseMemoryManagementFunctions")
        flags = dict.fromkeys((*abilities, "canGetAndSetFMUstate"), "true")
        files = SubElement(SubElement(root, "CoSimulation", flags, modelIdentifier=identifier), "SourceFiles")
        for name in sources:
            SubElement(files, "File", name=name)
        self._add_units(root)
        times = {"startTime": 0.0, "stopTime": self.study.end_time, "stepSize": self.step}
        SubElement(root, "DefaultExperiment", {key: repr(float(time)) for key, time in times.items()})
        self._add_variables(root)
        indent(root)
        return tostring(root, encoding="UTF-8", xml_declaration=True)

    def _add_units(self, root: Element) -> None:
        if used := sorted({variable.unit for variable in self.variables if variable.unit}):
            definitions = SubElement(root, "UnitDefinitions")
            for name, powers in map(UNITS.__getitem__, used):
                unit = SubElement(definitions, "Unit", name=name)
                SubElement(unit, "BaseUnit", {base: str(power) for base, power in powers.items()})

    def _add_variables(self, root: Element) -> None:
        listing = SubElement(root, "ModelVariables")
        outputs = Element("Outputs")
        for number, variable in enumerate(self.variables):
            entry = SubElement(listing, "ScalarVariable", name=_plain(variable.name), valueReference=str(number))
            entry.set("description", _plain(variable.description))
            if number < len(self.inputs):
                entry.set("causality", "input")
            else:
                entry.attrib |= {"causality": "output", "initial": "exact"}
                # An output changes only in a step, so two FMUs in a loop form no algebraic loop.
                SubElement(outputs, "Unknown", index=str(number + 1), dependencies="")
            real = SubElement(entry, "Real", start=repr(float(variable.start)))
            if variable.unit:
                real.set("unit", UNITS[variable.unit][0])
            if variable.unit == "K":  # It is a difference, which must not be converted as a temperature is.
                real.set("relativeQuantity", "true")
        SubElement(root, "ModelStructure").extend([outputs] if self.outputs else [])


def _plain(text: str) -> str:
    """Write the characters that XML cannot hold as %XX."""
    return NOT_IN_XML.sub(lambda found: f"%{ord(found[0]):02X}", text)

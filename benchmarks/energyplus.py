"""A year of the corner office in roomfenicsx and in EnergyPlus, both from one case file. See docs/buildings.md."""

import re
import tomllib
from dataclasses import dataclass
from datetime import date, timedelta
from importlib.resources import files
from pathlib import Path

import numpy as np
import scipy.integrate

import roomfenicsx as rx
from benchmarks import idf

CASE = Path(__file__).parent / "cases" / "corner_office.toml"
HOURS = 8760
# The programs start from different states, so both run through the end of December before the year that counts.
LAST_DAY = date(2018, 12, 31)
DAYS = 365 + 21
FIRST_DAY = LAST_DAY - timedelta(DAYS - 1)


@dataclass(frozen=True)
class Site:
    weather_name: str  # of a file that comes with EnergyPlus
    orientation: float  # The window faces south at 0°, and west at 90°.

    @property
    def weather(self):
        return str(files("pyenergyplus") / "data" / "weather" / self.weather_name)


SITES = {
    "chicago-south": Site("USA_IL_Chicago-OHare.Intl.AP.725300_TMY3.epw", 0),
    "fresno-west": Site("USA_CA_Fresno.Air.Terminal.723890_TMY3.epw", 90),
}


@dataclass(frozen=True)
class Year:
    temperature: np.ndarray  # the air's mean in each hour, in °C
    heating: float  # kWh
    cooling: float  # kWh


def in_roomfenicsx(site, folder, *, is_free):
    """The year by a whole study, without figures. A free room has no heating and no cooling."""
    changes = {
        "outdoors": {"weather": site.weather, "orientation": site.orientation, "start": f"{FIRST_DAY:%m-%d}"},
        "simulation": {"end_time": f"{DAYS} days"},
    }
    if is_free:
        changes |= {"controllers": None, "actuators": None}
    rx.run_study(rx.load_case(CASE, changes), folder, figures=False)
    with (folder / "signals" / ("free.csv" if is_free else "main.csv")).open() as file:
        headings = file.readline().strip().split(",")
        names = [name for name in ("t", "y_air", "u_plant") if name in headings]
        columns = np.loadtxt(file, delimiter=",", usecols=[headings.index(name) for name in names], unpack=True)
    signals = dict(zip(names, columns, strict=True))

    def hourly(values):
        hours = signals["t"] / 3600
        integral = scipy.integrate.cumulative_trapezoid(values, hours, initial=0)
        return np.diff(np.interp(np.arange(24 * DAYS + 1), hours, integral))[-HOURS:]

    kilowatts = np.zeros_like(signals["t"]) if is_free else signals["u_plant"] / 1000
    return Year(hourly(signals["y_air"]), hourly(kilowatts.clip(0)).sum(), hourly((-kilowatts).clip(0)).sum())


def in_energyplus(site, folder, *, is_free):
    """The same year with ideal loads in place of the controller."""
    from pyenergyplus.api import EnergyPlusAPI

    case = tomllib.loads(CASE.read_text())
    objects = [*idf.run(FIRST_DAY, LAST_DAY, site.orientation), *idf.room(case)]
    if not is_free:
        objects += idf.ideal_loads(*case["sensors"]["air"]["comfort"])
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "in.idf").write_text(idf.text(objects))

    api = EnergyPlusAPI()
    state = api.state_manager.new_state()
    api.runtime.set_console_output_status(state, False)
    status = api.runtime.run_energyplus(state, ["-w", site.weather, "-d", str(folder), str(folder / "in.idf")])
    api.state_manager.delete_state(state)
    messages = (folder / "eplusout.err").read_text()
    if status or "** Severe" in messages:
        raise RuntimeError(f"EnergyPlus failed:\n{messages}")

    # EnergyPlus's CSV file has one row for each date, so it cannot hold both Decembers.
    output = (folder / "eplusout.eso").read_text()
    temperature, heating, cooling = (_reported(output, name)[-HOURS:] for name in idf.OUTPUTS)
    return Year(temperature, heating.sum() / 1000, cooling.sum() / 1000)


def _reported(output, variable):
    """A variable's values in an .eso file, whose head gives each variable the number that starts its lines."""
    (number,) = re.findall(rf"^(\d+),1,.*,{variable} \[", output, re.MULTILINE)
    return np.array(re.findall(rf"^{number},([^,\n]+)$", output, re.MULTILINE), float)

"""Writes the built-in cases' year of weather. It is made up: a continental climate at 42° north, with random clouds.

python scripts/made_up_weather.py src/roomfenicsx/case/builtin/made-up.epw
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pvlib
import scipy.signal

LATITUDE = 42.0
STEFAN_BOLTZMANN = 5.670e-8
HOURS = np.arange(1, 8761)  # Each row is for the hour that ends then.
HEADER = f"""\
LOCATION,Made-up,-,-,scripts/made_up_weather.py,0,{LATITUDE},0,0,0
DESIGN CONDITIONS,0
TYPICAL/EXTREME PERIODS,0
GROUND TEMPERATURES,0
HOLIDAYS/DAYLIGHT SAVINGS,No,0,0,0
COMMENTS 1,This weather is made up. Do not size a real building by it.
COMMENTS 2,Its rows end after the diffuse sun.
DATA PERIODS,1,1,Data,Monday,1/1,12/31
"""


def wandering(random: np.random.Generator, hours: float) -> np.ndarray:
    """Give a smooth random signal with a standard deviation of 1, which forgets its past in about so many hours."""
    values = random.normal(size=len(HOURS))
    for _ in range(2):
        values = scipy.signal.lfilter([1], [1, -np.exp(-2 / hours)], values)
    return (values - values.mean()) / values.std()


def main(path: Path) -> None:
    random = np.random.default_rng(1)
    middles = pd.Timestamp("2001-01-01", tz="UTC") + pd.to_timedelta(HOURS - 0.5, "h")
    site = pvlib.location.Location(LATITUDE, 0, altitude=0)
    clear = site.get_clearsky(middles, linke_turbidity=3)
    clouds = np.clip(0.55 + 0.5 * wandering(random, 18), 0, 1)
    # Kasten and Czeplak (1980) give the sun under clouds, and Erbs's model splits it into beam and diffuse.
    total = clear["ghi"] * (1 - 0.75 * clouds**3.4)
    parts = pvlib.irradiance.erbs(total, site.get_solarposition(middles)["zenith"], middles)
    season = 10 - 13.5 * np.cos(2 * np.pi * (HOURS / 24 - 20) / 365)
    day = (5.5 - 3.5 * clouds) * np.cos(2 * np.pi * (HOURS - 15) / 24)
    air = season + day + 3.5 * wandering(random, 72)
    kelvins = air + 273.15
    # Swinbank's clear sky, with clouds that radiate almost as the air does.
    emissivity = (1 - clouds) * 9.36e-6 * kelvins**2 + clouds * 0.96
    columns = zip(
        middles, air, emissivity * STEFAN_BOLTZMANN * kelvins**4, total, parts["dni"], parts["dhi"], strict=True
    )
    rows = []
    for time, degrees, *radiation in columns:
        watts = ",".join(f"{value:.0f}" for value in radiation)
        rows.append(f"2001,{time.month},{time.day},{time.hour + 1},0,,{degrees:.1f},,,,,,{watts}\n")
    path.write_text(HEADER + "".join(rows), encoding="utf-8")


if __name__ == "__main__":
    main(Path(sys.argv[1]))

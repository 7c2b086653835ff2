import re

import pytest
from helpers import ROOT, python

pytestmark = pytest.mark.slow

# For each demo: the ranks, a printed line, and the range that its number must lie in.
DEMOS = {
    "paper": (1, r"low_gentle: order 16, margin (\S+),", 0.242, 0.244),
    "office": (1, r"window_zone ends at (\S+) °C", 21.999, 22.001),
    "unstable_cabinet": (1, r"eigenvalue \+.*\n(?s:.*)ends at (\S+) K", 9.99, 10.01),
    "gmsh_room": (1, r"exhaust: (\S+) m²/h", 133.3, 133.4),  # ⅔ · 400 · 0.5
    "cfd_room": (1, r"desk is (\S+) s old", 470, 502),  # between the ages at 3 m and 6 m, by finite volumes
    "room_3d": (2, r"2 ranks(?s:.*)thermostat ends at (\S+) °C", 17.9, 19),  # The night's band starts at 18.
    "thermostat": (1, r"On the ceiling.*(?s:.*)with it there, they are (\S+) K off", 0.5, 0.65),  # The map says 0.50.
    "against_pi": (1, r"paper +pi +\S+ +(\S+)", 1, 4),  # PI cannot follow these sines.
    "own_plant": (1, r"C loop ends at y = (\S+)", 0.9999, 1.0001),
    "still_air": (1, r"Without feedback, the sensor ends 0\.2(?s:.*)With feedback, the sensor ends (\S+) K", -1, 1e-3),
    "robustness": (1, r"Within ±20 %, the least margin is (\S+)(?s:.*)unstable", 0.01, 1),
}


@pytest.mark.parametrize("path", sorted((ROOT / "demos").glob("*.py")), ids=lambda path: path.stem)
def test_demo(tmp_path, path):
    ranks, line, low, high = DEMOS[path.stem]
    done = python(path, ranks=ranks, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert low < float(re.search(line, done.stdout)[1]) < high, done.stdout

"""The best wall for the classroom's thermostat, judged by the temperature where the pupils sit."""

import numpy as np

import roomfenicsx as rx

SIDES = {"corridor wall": (1, 0), "window wall": (-1, 0), "ceiling": (0, 1), "floor": (0, -1)}  # outward normals

seats = {"sensors.seats.box": [[1.0, 5.0], [0.4, 1.2]], "controllers": {"main": {"sensors": ["thermostat"]}}}
case = rx.load_case("classroom", seats)
found = rx.place(case, "thermostat", for_sensor="seats", on="walls", output="results/thermostat")

for side, normal in SIDES.items():
    scores = np.where((found.normals @ normal > 0.5) & (found.difficulties == ""), found.scores, np.inf)
    x, y = found.positions[scores.argmin()]
    print(f"On the {side}, the seats are {scores.min():.2f} K off at best, at ({x:.2f}, {y:.2f}) m.")
print(found.sentence)

# A moved thermostat asks for other heat, and that changes the air flow. So solve the room again.
moved = rx.load_case("classroom", seats | {"sensors.thermostat.box": found.best[0].box})
again = rx.place(moved, "thermostat", for_sensor="seats", on="walls")
print(f"In the room solved again with it there, they are {again.current.score:.2f} K off.")
print("The map is results/thermostat/placement.png")

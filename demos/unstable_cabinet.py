"""A cabinet whose electronics heat themselves. Low gain cannot hold it; an observer can."""

import math

import roomfenicsx as rx

plant = rx.assemble_plant(rx.load_case("cabinet"))
growth = rx.spectrum(plant)[0].real
print(f"With the eigenvalue {growth:+.3f}, the temperature doubles every {math.log(2) / growth:.1f} minutes.")

frequencies = [0, 2 * math.pi / 20]  # the set point, and the load's cycle
try:
    rx.design_controller(plant, frequencies, kind="low-gain")
except rx.SolveError as refusal:
    print(refusal)

controller = rx.design_controller(plant, frequencies)
run = rx.simulate(plant, controller, {"electronics": 10}, {"load": "4 + 2*sin(2*pi*t/20)"}, end_time=60)
print(f"With {controller.order} states, the sensor ends at {run.y[-1, 0]:.3f} K above the room.")

"""A warm floor under a cool ceiling makes the air turn over. Feedback on one small panel keeps it still."""

from pathlib import Path

import numpy as np

import roomfenicsx as rx

plant = rx.assemble_plant(rx.load_case(Path(__file__).with_suffix(".toml")))
growth = rx.spectrum(plant)[0].real
print(f"Still air is a steady state, but an upset doubles every {np.log(2) / growth / 60:.1f} minutes.")

controller = rx.design_controller(plant)
switched_off = rx.Controller(
    controller.G1, 0 * controller.G2, controller.K, controller.kind, plant.actuators, plant.sensors, (0,)
)
for label, tried in (("Without", switched_off), ("With", controller)):
    run = rx.simulate(plant, tried, {"side": 21}, end_time="2 h")  # on the nonlinear room
    print(
        f"{label} feedback, the sensor ends {abs(run.error[-1, 0]):.4f} K off, and the panel at {run.u[-1, 0]:.2f} W."
    )
print(f"The panel never needs more than {run.peak_input:.1f} W.")

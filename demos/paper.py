"""The study of Huhtala, Paunonen and Hu (MTNS 2020), stage by stage. `roomfenicsx run paper` does it at once."""

from pathlib import Path

import matplotlib.pyplot as plt

import roomfenicsx as rx

# The air flow solves  v·∇v − ∇·(2ν ε(v) − pI) = 0,  ∇·v = 0.
flow = rx.solve_flow(rx.load_case("paper"))
print(f"Kinetic energy {flow.kinetic_energy:.6f}")

# The temperature in it,  θ' = κΔθ − v·∇θ + b u,  becomes  E x' = A x + B u + B_d w,  y = C x.
plant = rx.assemble_plant(flow)
print(f"Order {plant.order}, rightmost eigenvalue {rx.spectrum(plant)[0].real:.4f}")

# The paper designs its observers on a coarser mesh, and weights nodal values.
coarse = rx.assemble_plant(rx.load_case("paper", {"room.cell_size": 0.05}))
observer = {"design_plant": coarse, "state_weight": "nodal", "order": 10}

figure, panels = plt.subplots(2, sharex=True, layout="constrained")
for axes, (sensor, epsilon) in zip(panels, {"low": 0.16, "high": 0.10}.items(), strict=True):
    designs = {
        "fast": {"alpha": 1.0, "weight": 1, **observer},
        "gentle": {"alpha": 0.5, "weight": 100, **observer},
        "simple": {"kind": "low-gain", "epsilon": epsilon},
    }
    for name, settings in designs.items():
        controller = rx.design_controller(plant, frequencies=[1, 2, 3], sensors=[sensor], **settings)
        margin = rx.stability_margin(plant, controller)
        run = rx.simulate(plant, controller, {sensor: "sin(t) + 2*cos(2*t)"}, {"draught": "1.5*cos(3*t)"}, end_time=20)
        print(f"{sensor}_{name}: order {controller.order}, margin {margin:.4f}, final error {run.final_error:.2g}")
        axes.plot(run.t, run.error, label=name)
    axes.set(xlabel="t", ylabel=f"error at the {sensor} sensor")
    axes.legend()

Path("results").mkdir(exist_ok=True)
figure.savefig("results/paper-errors.png")

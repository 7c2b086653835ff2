"""A hall drawn in Gmsh, with floor heating. The case names its boundaries after the physical groups."""

from pathlib import Path

import roomfenicsx as rx

case = rx.load_case(Path(__file__).parent.parent / "meshes" / "hall.toml", {"room.cell_size": 0.2})
results = rx.run_study(case, "results/hall", figures=False)

for name in ("supply", "exhaust"):
    print(f"Air leaving by the {name}: {results.summary['flow']['boundaries'][name]['flux']:.2f} m²/h")
print(f"The audience is warm after {results.trajectories['main'].settling_time:g} hours.")

plotter = rx.plot(results, "temperature")  # a pyvista Plotter: .show() opens a window
plotter.off_screen = True
plotter.screenshot("results/hall-temperature.png")

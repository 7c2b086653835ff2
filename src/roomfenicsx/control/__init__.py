"""Plant, internal model, controllers, closed loop, simulation and export. Knows no PDE."""

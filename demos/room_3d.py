"""A 3D room in parallel: `mpirun -n 2 python demos/room_3d.py`. Every rank runs the same lines."""

from mpi4py import MPI

import roomfenicsx as rx

# Buoyancy is left out here, for speed. Smaller cells, as with "room.cell_size": 0.5, give the ranks more to share.
case = rx.load_case("room3d", {"air.buoyancy": False})
results = rx.run_study(case, "results/room3d")

if MPI.COMM_WORLD.rank == 0:
    summary = results.summary
    print(f"{summary['plant']['order']} states on {summary['ranks']} ranks")
    print(f"The thermostat ends at {results.trajectories['main'].readings['thermostat'][-1]:.2f} °C.")
    print(f"Open {results.path / 'report.html'}")

"""A 3D room in parallel: `mpirun -n 2 python demos/room_3d.py`. Every rank runs the same lines."""

from mpi4py import MPI

import roomfenicsx as rx

case = rx.load_case("room3d", {"room.cell_size": 0.5})  # Smaller cells give the ranks more to share.
results = rx.run_study(case, "results/room3d")

if MPI.COMM_WORLD.rank == 0:
    summary = results.summary
    print(f"{summary['plant']['order']} states on {summary['ranks']} ranks")
    print(f"The table ends at {results.trajectories['main'].y[-1, 0]:.4f} °C. Open {results.path / 'report.html'}")

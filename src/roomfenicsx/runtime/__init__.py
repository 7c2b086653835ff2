"""MPI, progress, the machine, and the two errors."""

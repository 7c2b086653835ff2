"""The closed loop in time: signals in, trajectories out."""

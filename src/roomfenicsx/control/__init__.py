"""The plant, the control law and their closed loop. Nothing here knows of a PDE."""

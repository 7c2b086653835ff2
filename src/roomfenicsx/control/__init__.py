"""Plant, Controller and their closed loop. Knows no PDE."""

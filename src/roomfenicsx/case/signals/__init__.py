"""Functions of time: formulas, schedules and recordings."""

"""The room's equations and their solvers. Gives a Plant."""

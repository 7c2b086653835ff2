"""Makes a small model of a large system, on a Krylov space."""

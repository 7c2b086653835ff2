"""Mesh, regions, air flow and temperature. The only user of DOLFINx and UFL. Gives a Plant."""

"""Grids, mesh files, regions and integration over them. The equations are in `physics`."""

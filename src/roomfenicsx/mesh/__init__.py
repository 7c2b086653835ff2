"""Grids, mesh files, regions and integration over them. No equations."""

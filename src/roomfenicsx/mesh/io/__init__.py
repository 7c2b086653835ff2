"""Reads mesh files, through Gmsh."""

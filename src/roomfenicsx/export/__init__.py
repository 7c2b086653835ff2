"""Writes a controller as C, MATLAB and JSON files, and hands it to python-control."""

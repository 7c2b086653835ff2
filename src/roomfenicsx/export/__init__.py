"""A controller's matrices as C, MATLAB and JSON files."""

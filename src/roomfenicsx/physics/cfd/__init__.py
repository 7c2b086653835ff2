"""Brings a flow from OpenFOAM or a .vtu file onto the room's mesh."""

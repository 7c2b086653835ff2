"""Solves A x = b for a large A."""

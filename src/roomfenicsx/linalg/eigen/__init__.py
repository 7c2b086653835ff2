"""Finds the slow and the growing modes of a large system."""

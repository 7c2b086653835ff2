"""The system that is to be controlled."""

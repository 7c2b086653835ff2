"""The heat equation of the air, with its boundaries and sources."""

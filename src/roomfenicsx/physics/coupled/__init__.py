"""Flow and heat together, for a room with buoyancy or fans."""

"""What the case gives, as values on the mesh."""

"""Pictures of the fields, with pyvista."""

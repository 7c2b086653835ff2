"""A room's equations, put together as a plant."""

"""How a sensor or an actuator would couple to the room in other places."""

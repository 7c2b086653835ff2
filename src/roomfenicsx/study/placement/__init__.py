"""Where to put a sensor or an actuator."""

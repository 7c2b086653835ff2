"""Controllers in discrete time, as a device runs them."""

"""The design of a predictive controller, and the limit that no controller can beat. Both plan on a small model."""

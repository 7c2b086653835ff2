"""The steady air flow, where temperature does not act on it."""

"""Shifted solves, spectrum, Riccati gains and balanced truncation. Knows no rooms, no controllers."""

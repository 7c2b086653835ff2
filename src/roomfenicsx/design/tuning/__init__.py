"""Automatic tuning: a small model of the plant, the score of a controller on it, and the search for the best."""

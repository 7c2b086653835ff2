"""A file for each kind of controller, their tuning, and the verdict."""

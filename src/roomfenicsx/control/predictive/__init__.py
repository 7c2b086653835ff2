"""Predictive control: an estimator of the room's state, and a plan of least cost that is made anew at each sample."""

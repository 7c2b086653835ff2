"""The observer-based controllers: their gains, the two ways to weigh the state, and the reduction of their order."""

"""Finite element tools that the flow and the heat share."""

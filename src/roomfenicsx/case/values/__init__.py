"""Reads single values as people type them: numbers, units, times of day and formulas."""

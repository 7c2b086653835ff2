"""The case file: schema, formulas, signals and built-in cases. No numerics."""

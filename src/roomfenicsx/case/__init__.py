"""The case file: its schema, formulas and signals, the kinds of controller. It needs no solver."""

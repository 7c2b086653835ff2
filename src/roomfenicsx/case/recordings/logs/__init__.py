"""Reads one column of a logger's or a spreadsheet's table."""

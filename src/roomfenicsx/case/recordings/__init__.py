"""Readers of recorded values: EPW weather, and logs as loggers and spreadsheets save them."""

"""Reads the times of a log's rows."""

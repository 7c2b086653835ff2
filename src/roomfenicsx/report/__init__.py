"""Curves, scenes and the HTML page. Reads only what was stored."""

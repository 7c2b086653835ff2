"""Small systems, which every rank holds whole."""

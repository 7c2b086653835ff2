"""Large matrices, whose rows are spread over the ranks."""

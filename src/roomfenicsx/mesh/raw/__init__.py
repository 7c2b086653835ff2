"""A mesh as plain arrays on one rank, before DOLFINx has it."""

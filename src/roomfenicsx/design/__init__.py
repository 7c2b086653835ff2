"""The numerical tools with which controllers are designed, and the verdict on them. case/kinds/ puts them to use."""

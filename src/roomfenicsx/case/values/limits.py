"""Sizes beyond which input is refused before any work is spent on it."""

CASE_BYTES = 1_000_000
LIST_ENTRIES = 10_000  # of an override
FORMULA_LENGTH = 2000  # characters
FORMULA_DEPTH = 100  # nested operations
SIGNAL_DEGREE = 8  # the highest power of t in a sum of sines
SIGNAL_FREQUENCIES = 50  # in a sum of sines
SCHEDULE_DAYS = 36_600
TABLE_BYTES = 50_000_000
TABLE_ROWS = 600_000  # a year of minutes
TIME_STEPS = 1_000_000

# Peak memory of a whole run for each triangle or tetrahedron, rounded down from the large benchmarks.
BYTES_PER_CELL = {2: 20_000, 3: 30_000}


def cell_limit(dimension: int, memory_bytes: int) -> int:
    """The most cells that this much memory can take."""
    return memory_bytes // BYTES_PER_CELL[dimension]


def too_many_cells(cells: float, limit: int) -> str:
    """The message that refuses a mesh beyond the `cell_limit`."""
    return (
        f"the mesh would have about {cells:.3g} cells, and the memory at hand holds {limit:.3g}. "
        "Use larger cells, or more machines."
    )

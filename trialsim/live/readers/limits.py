"""How large a trial's files may be, so that a wrong one is refused before it fills the memory."""

from trialsim.files.text import TooLarge

MOST_BYTES = 200_000_000
MOST_UNPACKED = 500_000_000  # bytes, of a workbook or a Parquet file
MOST_ROWS = 2_000_000
MOST_COLUMNS = 20_000
MOST_CELLS = 20_000_000
TRIM = "Keep only the rows and columns that are needed."


def require_at_most(most: int, count: int, what: str, source: object) -> None:
    if count > most:
        raise TooLarge(f"{source}: {count:,} {what} is over the limit of {most:,}. {TRIM}")


def require_size(rows: int, columns: int, source: object) -> None:
    require_at_most(MOST_ROWS, rows, "rows", source)
    require_at_most(MOST_COLUMNS, columns, "columns", source)
    require_at_most(MOST_CELLS, rows * columns, "cells", source)

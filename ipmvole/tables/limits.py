"""Limit how large an input may be.

Each limit is far above any real study and is checked up front.
"""

MAX_FILE_BYTES = 1_000_000_000
MAX_ROWS = 5_000_000
MAX_COLUMNS = 1_000
MAX_LINE_CHARACTERS = 100_000
MAX_STEPS = 5_000
MAX_YEARS = 100

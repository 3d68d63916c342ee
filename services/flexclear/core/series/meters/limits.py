"""The bounds on a meter file, which keep the memory for it in proportion."""

MAX_UNPACKED_BYTES = 2**33
MAX_FILES = 20_000
MAX_METERS = 100_000
MAX_COLUMNS = 20_000
MAX_REGISTERS = 100
"""A meter may have so many in one table, counting each spelling and serial number."""
MAX_TIMES = 1_100_000
"""These are ten years in steps of five minutes."""
MAX_DAYS = 3660
"""One meter's readings may span ten years."""
MAX_QUARTERS = 200_000_000
"""The curves of all meters may have so many quarter-hours together, which take 1.8 GB."""
FREE_QUARTERS, QUARTERS_PER_VALUE = 4_000_000, 12
"""Beyond the first number, curves may have only the second for each value. Others are all gaps."""

TOO_MANY_METERS = f"a file may have at most {MAX_METERS:,} meters"
TOO_MANY_REGISTERS = f"a meter may have at most {MAX_REGISTERS} registers in a file"
TOO_MANY_TIMES = f"a file may have at most {MAX_TIMES:,} different times"

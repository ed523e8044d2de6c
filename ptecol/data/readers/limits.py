"""The largest files that are read. Each limit is checked before the memory for it is taken."""

MAX_BYTES = 200_000_000
MAX_LINES = 10_000_000
# Characters in a line of a table, or in a record of a MARK file.
MAX_LINE_LENGTH = 1_000_000
MAX_COLUMNS = 20_000
MAX_CELLS = 50_000_000
# Records in all of a MARK file's recovery matrices.
MAX_COHORTS = 20_000
# Empty cells take no room in a workbook, but each takes time to pass over.
MAX_WORKBOOK_CELLS = 10_000_000
# Sheets of real data unpack to some 5 to 30 times their size. Small ones may do as they like.
MAX_UNPACKING, SMALL_WORKBOOK = 100, 10_000_000

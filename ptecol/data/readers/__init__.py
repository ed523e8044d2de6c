"""Read the files that field workers bring into surveys.

A `source.Source` is a file's text. It is split into a `grid.Grid` of cells, in which
`table.read_table` finds the header and the columns. Each kind of survey has a module that tells
its layouts apart. MARK's files are no tables, and have `mark` and `mark_recoveries`.
"""

from ptecol.data.readers.batch_marks import read_batch_marks
from ptecol.data.readers.counts import read_counts
from ptecol.data.readers.histories import read_histories
from ptecol.data.readers.recoveries import read_recoveries
from ptecol.data.readers.site_captures import read_site_captures
from ptecol.data.readers.spatial_captures import read_spatial_captures

__all__ = [
    "read_batch_marks",
    "read_counts",
    "read_histories",
    "read_recoveries",
    "read_site_captures",
    "read_spatial_captures",
]

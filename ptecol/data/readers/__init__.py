"""Read the files that field workers bring into surveys.

Each format has its own module, and all but MARK's stand on `table.read_table`.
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

"""Write surveys as files for MARK, R and spreadsheets.

Each writer drafts its files, and `saving.save` reads them back before they take their place, so
that whatever a layout loses is refused or warned of.
"""

from ptecol.data.writers.batch_marks import write_batch_marks
from ptecol.data.writers.counts import write_counts
from ptecol.data.writers.histories import write_histories
from ptecol.data.writers.recoveries import write_recoveries
from ptecol.data.writers.site_captures import write_site_captures
from ptecol.data.writers.spatial_captures import write_spatial_captures

__all__ = [
    "write_batch_marks",
    "write_counts",
    "write_histories",
    "write_recoveries",
    "write_site_captures",
    "write_spatial_captures",
]

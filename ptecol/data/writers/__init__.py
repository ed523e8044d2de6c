"""Write surveys as files for MARK, R and spreadsheets.

Each writer drafts its files, and `saving.save` reads them back before they take their place, so
that whatever a layout loses is refused or warned of.
"""

from ptecol.data.writers.capture_tables import write_site_captures, write_spatial_captures
from ptecol.data.writers.count_data import write_batch_marks, write_counts, write_recoveries
from ptecol.data.writers.histories import write_histories

__all__ = [
    "write_batch_marks",
    "write_counts",
    "write_histories",
    "write_recoveries",
    "write_site_captures",
    "write_spatial_captures",
]

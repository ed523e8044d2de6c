"""Field data as immutable values, checked on construction."""

from ptecol.data.surveys.batch_marks import BatchMarks
from ptecol.data.surveys.counts import Counts
from ptecol.data.surveys.histories import Histories
from ptecol.data.surveys.recoveries import Recoveries
from ptecol.data.surveys.schedule import Schedule, Survey
from ptecol.data.surveys.site_captures import SiteCaptures
from ptecol.data.surveys.spatial_captures import SpatialCaptures

__all__ = [
    "BatchMarks",
    "Counts",
    "Histories",
    "Recoveries",
    "Schedule",
    "SiteCaptures",
    "SpatialCaptures",
    "Survey",
]

"""Field data as immutable values, checked on construction."""

from ptecol.surveys.base import Survey
from ptecol.surveys.batch_marks import BatchMarks
from ptecol.surveys.counts import Counts
from ptecol.surveys.histories import Histories
from ptecol.surveys.recoveries import Recoveries
from ptecol.surveys.schedule import Schedule
from ptecol.surveys.site_captures import SiteCaptures
from ptecol.surveys.spatial_captures import SpatialCaptures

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

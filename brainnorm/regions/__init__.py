"""Each region's volume, and the values of further images in it, in each person's own head."""

from brainnorm.regions.result import Result
from brainnorm.regions.settings import Settings
from brainnorm.regions.study import measure

__all__ = ["Result", "Settings", "measure"]

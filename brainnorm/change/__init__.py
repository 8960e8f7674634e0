"""Change of each structure's volume between a person's visits."""

from brainnorm.change.result import Result
from brainnorm.change.settings import Settings
from brainnorm.change.study import measure

__all__ = ["Result", "Settings", "measure"]

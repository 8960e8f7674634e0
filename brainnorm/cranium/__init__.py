"""Head size from a T1, by the outer skull and by the intracranial volume."""

from brainnorm.cranium.result import Result
from brainnorm.cranium.settings import Settings
from brainnorm.cranium.study import measure

__all__ = ["Result", "Settings", "measure"]

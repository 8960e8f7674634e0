"""Head size from a T1, by the outer skull and by the intracranial volume."""

from brainnorm.cranium.result import Head, Result
from brainnorm.cranium.settings import Settings
from brainnorm.cranium.study import measure
from brainnorm.cranium.validation import Validation

__all__ = ["Head", "Result", "Settings", "Validation", "measure"]

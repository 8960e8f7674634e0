"""Population templates: a cohort's mean and variance, at its own size or a target's."""

from brainnorm.template.result import Result
from brainnorm.template.settings import Settings
from brainnorm.template.study import build

__all__ = ["Result", "Settings", "build"]

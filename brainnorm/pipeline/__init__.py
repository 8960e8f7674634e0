"""Every study that needs only scans, in one run."""

from brainnorm.pipeline.result import Result
from brainnorm.pipeline.settings import STUDIES, Settings
from brainnorm.pipeline.study import run

__all__ = ["STUDIES", "Result", "Settings", "run"]

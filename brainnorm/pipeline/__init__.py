"""Every study that needs only scans, in one run.

`STUDIES` names those that `run` does by default.
"""

from brainnorm.pipeline.result import Result
from brainnorm.pipeline.settings import STUDIES, Settings
from brainnorm.pipeline.study import run

__all__ = ["STUDIES", "Result", "Settings", "run"]

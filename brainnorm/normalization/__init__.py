"""Warp each subject of a cohort to a standard space, with all that the cohort holds."""

from brainnorm.normalization.result import Result
from brainnorm.normalization.settings import Settings
from brainnorm.normalization.study import normalize
from brainnorm.normalization.targets import target_image

__all__ = ["Result", "Settings", "normalize", "target_image"]

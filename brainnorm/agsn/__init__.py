"""Principal axes, and scaling that controls head or brain size and keeps a group's mean sizes.

`METHODS` lists the ways of scaling.
"""

from brainnorm.agsn.result import Result
from brainnorm.agsn.settings import METHODS, Settings
from brainnorm.agsn.study import normalize
from brainnorm.agsn.subjects import principal_axes

__all__ = ["METHODS", "Result", "Settings", "normalize", "principal_axes"]

"""Registration of one scan to another, from rigid to diffeomorphic.

`KINDS` lists the kinds of transform, and `LINEAR_KINDS` those without a warp. `METHODS` lists
what a linear fit can match.
"""

from brainnorm.registration.engine import register
from brainnorm.registration.landmarks import LandmarkFit
from brainnorm.registration.result import Registration
from brainnorm.registration.settings import KINDS, LINEAR_KINDS, METHODS, Settings

__all__ = [
    "KINDS",
    "LINEAR_KINDS",
    "METHODS",
    "LandmarkFit",
    "Registration",
    "Settings",
    "register",
]

"""Cortical surfaces: reading, placing points, spherical registration and flat maps."""

from brainnorm.io.cortex.values import Parcellation
from brainnorm.surface.correspondence import Correspondence
from brainnorm.surface.extract import extract_hemisphere
from brainnorm.surface.flat import FlatMap, flat_map
from brainnorm.surface.hemisphere import Hemisphere, Snapped
from brainnorm.surface.reading import read_hemisphere
from brainnorm.surface.registration import Quality, Result, Settings, register_surface

__all__ = [
    "Correspondence",
    "FlatMap",
    "Hemisphere",
    "Parcellation",
    "Quality",
    "Result",
    "Settings",
    "Snapped",
    "extract_hemisphere",
    "flat_map",
    "read_hemisphere",
    "register_surface",
]

"""The units and coordinate systems that files declare."""

from pathlib import Path

import numpy as np

from brainnorm.problems import InputError
from brainnorm.space.image import Array

_PREFIXES = {("", ""): 1000.0, ("c", "centi"): 10.0, ("m", "milli"): 1.0, ("u", "micro"): 0.001}
MM_PER_UNIT = {
    name: mm
    for (short, long), mm in _PREFIXES.items()
    for name in (f"{short}m", *(f"{long}met{end}" for end in ("er", "ers", "re", "res")))
} | dict.fromkeys(("µm", "μm", "micron", "microns"), 0.001)


def signs_to_ras(system: str, path: Path) -> Array:
    """What turns coordinates into RAS. Older files write 0 for RAS and 1 for LPS."""
    if system.upper() not in ("0", "RAS", "1", "LPS"):
        raise InputError(f"{path} has the coordinate system '{system}'. Save it as RAS or LPS.")
    return np.array([-1.0, -1, 1]) if system.upper() in ("1", "LPS") else np.ones(3)


def mm_per_unit(unit: str, path: Path) -> float:
    if unit.lower() not in MM_PER_UNIT:
        raise InputError(f"{path} has coordinates in '{unit}'. Convert them to millimetres.")
    return MM_PER_UNIT[unit.lower()]

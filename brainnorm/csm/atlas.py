"""The brain that sites are normalized to."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from brainnorm.csm.packing import unpack, with_depth
from brainnorm.csm.settings import Settings
from brainnorm.head.fit import is_stripped
from brainnorm.io.images import read_image
from brainnorm.io.points import is_points_file, read_points
from brainnorm.problems import InputError
from brainnorm.reference import Reference
from brainnorm.reference.cortex import read_cortex
from brainnorm.space.image import Array
from brainnorm.surface import FlatMap, Hemisphere, flat_map, read_hemisphere
from brainnorm.surface.parcels import cut_gyri, long_gyri

BUILT_IN = "the built-in reference"
_SCANS = ("T1.mgz", "orig.mgz", "brain.mgz", "brainmask.mgz")


@dataclass(frozen=True, eq=False)
class Atlas:
    name: str
    cortex: Hemisphere
    flat: FlatMap
    space: str = ""
    """'MNI152', 'MNI305', or '' when it is not known."""
    scan: Path | None = None
    """What the volume methods match. Without one, an atlas in MNI space uses the reference's."""
    gyri: Mapping[str, str] = field(default_factory=dict)
    """The long gyri that were cut."""
    curves: Mapping[str, Array] = field(default_factory=dict)

    @property
    def parcel_names(self) -> tuple[str, ...]:
        return self.cortex.parcellation.names[1:] if self.cortex.parcellation else ()


@functools.cache
def reference_cortex(side: str) -> Hemisphere:
    return unpack(read_cortex(side), side, f"The cortex of {BUILT_IN}")


def load_atlas(settings: Settings | None = None) -> Atlas:
    """The atlas that these settings name, with its long gyri cut if they ask for that."""
    settings = settings or Settings()
    if settings.atlas is None:
        name, space, scan = BUILT_IN, "MNI152", None
        cortex = reference_cortex(settings.hemisphere)
    else:
        folder = Path(settings.atlas).absolute()
        name, space, scan = folder.name, space_of(folder), scan_in(folder)
        cortex = read_hemisphere(folder, settings.hemisphere, parcellation=settings.parcellation)
    gyri = long_gyri(cortex) if settings.cut_gyri else {}
    if gyri:
        cortex = with_depth(replace(cortex, parcellation=cut_gyri(cortex, gyri)), cortex.depth_mm)
    _ = cortex.depth_mm  # Measured once here, and not again in each worker.
    curves = read_curves(settings.atlas_curves) if settings.atlas_curves else {}
    return Atlas(name, cortex, flat_map(cortex), space, scan, gyri, curves)


def space_of(folder: Path) -> str:
    return "MNI305" if folder.name.lower().startswith("fsaverage") else ""


def scan_in(folder: Path) -> Path | None:
    """The T1 of a FreeSurfer subject."""
    return next(filter(Path.is_file, (folder / "mri" / name for name in _SCANS)), None)


def read_curves(folder: str | Path) -> dict[str, Array]:
    """A point list for each landmark curve, named by its file."""
    files = sorted(filter(is_points_file, Path(folder).glob("*")))
    if not files:
        raise InputError(f"{folder} is no folder of curves. Put a point list for each in a folder.")
    return {file.name.partition(".")[0]: read_points(file).positions_mm for file in files}


def scan_as_reference(path: Path) -> tuple[Reference, bool]:
    """An atlas's T1 with the masks that registration needs, and whether it is skull-stripped."""
    from brainnorm.head.extraction import extract

    t1 = read_image(path)
    if stripped := is_stripped(t1):
        brain = inside = t1.with_data(t1.data > 0)
    else:
        found = extract(t1)
        brain, inside = found.brain, found.intracranial
    return Reference(t1, inside, inside, brain, brain, {}, np.full((3, 3), np.nan)), stripped

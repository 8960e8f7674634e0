"""The brain that sites are normalized to."""

import copy
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from brainnorm.batch.checkpoints import Checkpoints
from brainnorm.csm.anatomy.brain import Brain
from brainnorm.csm.anatomy.packing import BUILT_IN, reference_cortex, with_depth
from brainnorm.csm.anatomy.structures import Structures
from brainnorm.csm.normalizing.mappings import between_spaces
from brainnorm.csm.parcels.gyri import GyrusTable, read_gyrus_table
from brainnorm.csm.settings import Settings, sides_of
from brainnorm.io.cohort import Subject
from brainnorm.io.cohort.lesion_search import FIND_LESIONS
from brainnorm.io.cortex import DKT_NAMES, hemisphere_files, parcellation_file, scan_in
from brainnorm.io.images import image_ending, read_image
from brainnorm.io.points import is_points_file, read_points
from brainnorm.io.printing import printable
from brainnorm.problems import InputError, collect_warnings, warn
from brainnorm.reference import Reference, load_reference
from brainnorm.space.image import Array, Image
from brainnorm.space.names import mni_family
from brainnorm.space.transform import Affine
from brainnorm.surface import FlatMap, Hemisphere, flat_map, read_hemisphere
from brainnorm.surface.folding import Hull
from brainnorm.surface.parcels import cut_gyri, long_gyri, sample_parcels, tidied

_CHECKPOINT_ID = "(atlas)"
_CROWN_MM = 1.0
_TIDYING_MM = 2.0
_MOST_SHRUNK_MM = 3.0


@printable
@dataclass(frozen=True, eq=False)
class Atlas:
    """Hold one hemisphere of the cortex that sites are taken to.

    Attributes
    ----------
    name : str
    cortex : Hemisphere
    flat : FlatMap
    space : str
        'MNI152', 'MNI305', or '' when it is not known.
    scan : Path or None
        What the volume methods match. Without one, an atlas in MNI space uses the reference's.
    gyri : mapping of str to str
        The long gyri that were cut.
    curves : mapping of str to ndarray

    Examples
    --------
    >>> brainnorm.csm.load_atlas().cortex
    """

    name: str
    cortex: Hemisphere
    flat: FlatMap
    space: str = ""
    scan: Path | None = None
    gyri: Mapping[str, str] = field(default_factory=dict)
    curves: Mapping[str, Array] = field(default_factory=dict)

    @property
    def parcel_names(self) -> tuple[str, ...]:
        return self.cortex.parcellation.names[1:] if self.cortex.parcellation else ()

    @cached_property
    def _hull(self) -> tuple[Hull, float]:
        """With how far it lies inside the brains that it stands for.

        Averaging surfaces rounds their gyri off, which leaves fsaverage about 2 mm too small.
        """
        hull = Hull.of(self.cortex.surface)
        if self.space != "MNI305":
            return hull, 0.0
        brain = reference_cortex(self.cortex.side)
        crowns_mm = brain.surface.vertices_mm[brain.depth_mm < _CROWN_MM]
        inside_mm = -np.median(hull.depth_mm(between_spaces("MNI152", self.space)(crowns_mm)))
        return hull, float(np.clip(inside_mm, 0, _MOST_SHRUNK_MM))


def off_cortex_mm(atlas: Atlas, points_mm: Array, apart_mm: Array, own_depth_mm: Array) -> Array:
    """How far each site was thrown out of the brain, or sunk into it.

    That is `apart_mm`, its distance from the atlas's surface, but no more than the change in its
    depth. A site from a sulcus that the atlas lacks is not off the cortex for keeping its depth.
    """
    hull, inside_mm = atlas._hull
    sunk_mm = hull.depth_mm(points_mm) + inside_mm - np.nan_to_num(own_depth_mm)
    # A surface that is too small must not excuse a method that shrinks.
    apart_mm = apart_mm + np.sign(sunk_mm) * np.minimum(apart_mm, inside_mm)
    return np.minimum(apart_mm, np.abs(sunk_mm))


class WholeAtlas:
    """The study's hemispheres of the atlas, and what they share. Each is found on first use."""

    def __init__(self, settings: Settings, checkpoints: Checkpoints) -> None:
        self._settings, self._checkpoints = settings, checkpoints
        self._path = None if settings.atlas is None else Path(settings.atlas).absolute()
        self.name, self.space, self.exact_space = BUILT_IN, "MNI152", "MNI152NLin6Asym"
        self.scan: Path | None = None
        if self._path is not None:
            self.name = self._path.name
            self.scan = self._path if self._is_t1 else scan_in(self._path)
            self.exact_space = "fsaverage" if space_of(self._path) else ""
            if self._is_t1:
                self.exact_space = read_image(self._path).space
            self.space = mni_family(self.exact_space)
        self.sides: dict[str, Atlas] = {}
        with _as_the_atlas(self.name):
            for side in sides_of(settings):
                self.sides[side] = self._hemisphere(side)
        self.first = next(iter(self.sides.values()))
        self.gyrus_table: GyrusTable = {}
        if settings.matching_gyri:
            self.gyrus_table = read_gyrus_table(settings.matching_gyri, self.first.parcel_names)

    def __getstate__(self) -> dict[str, object]:
        """The analysis of its scan is large, and stays behind."""
        return {key: value for key, value in vars(self).items() if key != "_brain"}

    def prepare(self, volume_methods: bool) -> None:
        """Find once what each worker would otherwise find for itself."""
        _ = [half._hull for half in self.sides.values()]
        if self.scan is not None and volume_methods:
            _ = self.target
        if self._is_t1:
            _ = self.structures

    def without_volumes(self) -> "WholeAtlas":
        """A small copy, for a result to keep."""
        if self._settings.mirror:
            _ = self.to_midline
        small = copy.copy(self)
        for key in ("target", "structures"):
            vars(small).pop(key, None)
        return small

    @property
    def _is_t1(self) -> bool:
        return self._path is not None and self._path.is_file() and bool(image_ending(self._path))

    @cached_property
    def _brain(self) -> Brain:
        values = {"image" if self._is_t1 else "surfaces": self._path, FIND_LESIONS: "no"}
        subject = Subject(_CHECKPOINT_ID, values)
        return Brain(subject, sides_of(self._settings), None, self._checkpoints)

    def _hemisphere(self, side: str) -> Atlas:
        settings, flat = self._settings, None
        if self._path is None:
            cortex = reference_cortex(side)
        elif self._is_t1:
            cortex, structures = self._brain.cortex(side), self._brain.model_structures
            parcels = sample_parcels(cortex, structures.labels, structures.parcels(side))
            parcels = tidied(cortex, parcels, _TIDYING_MM)
            cortex = with_depth(
                replace(cortex, parcellation=parcels, name=self.name), cortex.depth_mm
            )
            flat = self._brain.flat(side).mesh
        else:
            wanted = settings.parcellation
            is_dkt = str(wanted).startswith(DKT_NAMES)
            if is_dkt and not parcellation_file(self._path, side, str(wanted)):
                wanted = None
            cortex = read_hemisphere(self._path, side, parcellation=wanted)
        # Both sides are cut alike, so that their parcels can be pooled.
        gyri: Mapping[str, str] = {}
        if settings.cut_gyri:
            gyri = self.sides["lh"].gyri if self.sides else long_gyri(cortex)
        if gyri:
            cortex = with_depth(
                replace(cortex, parcellation=cut_gyri(cortex, gyri)), cortex.depth_mm
            )
        _ = cortex.depth_mm  # Measured once here, and not again in each worker.
        curves = curves_of(settings.atlas_curves, side, settings) if settings.atlas_curves else {}
        flat_as_map = flat_map(cortex) if flat is None else FlatMap(cortex, flat)
        return Atlas(self.name, cortex, flat_as_map, self.space, self.scan, gyri, curves)

    @cached_property
    def target(self) -> tuple[Reference, bool]:
        """Its own T1 with the masks that registration needs, and whether it is skull-stripped."""
        with _as_the_atlas(self.name):
            head = self._brain.head
            t1, stripped = head.image, head.stripped
            brain = t1.with_data(t1.data > 0) if stripped else head.brain()
            inside = brain if stripped else head.intracranial
        return Reference(t1, inside, inside, brain, brain, {}, np.full((3, 3), np.nan)), stripped

    @cached_property
    def structures(self) -> Structures | None:
        """Its own labels, else those found in its T1, else in MNI space the reference's."""
        if self._path is not None:
            with _as_the_atlas(self.name):
                if (given := self._brain.given_structures) and given.known:
                    return given
                if self.scan is not None:
                    return self._brain.model_structures
        if not self.space:
            return None
        labels, to_atlas = load_reference().labels, between_spaces("MNI152", self.space)
        return Structures.of_reference(Image(labels.data, to_atlas.matrix @ labels.voxel_to_world))

    @cached_property
    def to_midline(self) -> Affine:
        """To coordinates in which the plane between its hemispheres is x = 0."""
        with _as_the_atlas(self.name):
            return (not self.space and self._brain.to_acpc) or Affine(np.eye(4))

    def mirrored(self, points_mm: Array) -> Array:
        return self.to_midline.inverse()(self.to_midline(points_mm) * (-1, 1, 1))


@contextmanager
def _as_the_atlas(name: str) -> Iterator[None]:
    """What is said of a scan begins with 'It', which here would be taken for a patient."""
    try:
        with collect_warnings() as warnings:
            yield
    except InputError as error:
        if name in str(error):
            raise
        raise InputError(f"The atlas {name} cannot be used. {error}") from error
    for message in warnings:
        warn(message if name in message else f"The atlas {name}: {message}")


def load_atlas(settings: Settings | None = None) -> Atlas:
    """Load the atlas that some settings name, with its long gyri cut if they ask for that.

    Parameters
    ----------
    settings : Settings, optional

    Returns
    -------
    Atlas
        For a study of both hemispheres, the left one.

    Examples
    --------
    >>> brainnorm.csm.load_atlas().parcel_names
    """
    settings = settings or Settings()
    left = replace(settings, mirror=False, hemisphere=sides_of(settings)[0])
    return WholeAtlas(left, Checkpoints(None)).first


def fsaverage_beside(subject: Subject, side: str) -> Path | None:
    """The one in the same folder of FreeSurfer subjects, at its finest."""
    if not isinstance(surfaces := subject.values.get("surfaces"), Path):
        return None
    folders = (surfaces.parent / f"fsaverage{level}" for level in ("", 7, 6, 5))
    return next((folder for folder in folders if "pial" in hemisphere_files(folder, side)), None)


def space_of(folder: Path) -> str:
    return "MNI305" if folder.name.lower().startswith("fsaverage") else ""


def curves_of(folder: str | Path, side: str, settings: Settings) -> dict[str, Array]:
    """A folder of curves holds one side's, or else a folder for each side."""
    if (own := Path(folder) / side).is_dir():
        return read_curves(own)
    if len(sides_of(settings)) > 1:
        raise InputError(f"{folder} must hold folders lh and rh of curves, for both hemispheres.")
    return read_curves(folder)


def read_curves(folder: str | Path) -> dict[str, Array]:
    """A point list for each landmark curve, named by its file."""
    files = sorted(filter(is_points_file, Path(folder).glob("*")))
    if not files:
        raise InputError(f"{folder} is no folder of curves. Put a point list for each in a folder.")
    return {file.name.partition(".")[0]: read_points(file).positions_mm for file in files}

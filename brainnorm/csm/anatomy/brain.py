"""What is derived from one person's files, be it a patient or the atlas. Slow steps are kept."""

from dataclasses import replace
from functools import cached_property
from pathlib import Path

from brainnorm.batch.checkpoints import Arrays, Checkpoints
from brainnorm.batch.steps import Work, step
from brainnorm.csm.anatomy import acpc
from brainnorm.csm.anatomy.from_scan import cortex_from_scan
from brainnorm.csm.anatomy.packing import pack, pack_mesh, unpack, unpack_mesh, with_depth
from brainnorm.csm.anatomy.structures import Structures, read_structures
from brainnorm.head import Analysis
from brainnorm.head.structures import WARP
from brainnorm.io.cohort import Subject
from brainnorm.io.cortex import (
    SIDES,
    file_of_side,
    hemisphere_files,
    labels_in,
    scan_in,
    side_in_name,
)
from brainnorm.io.points import points_on_scan, read_points
from brainnorm.io.tables import TableSource
from brainnorm.labelling import LABELLED_BY
from brainnorm.problems import InputError, collect_warnings, warn
from brainnorm.reference import load_reference
from brainnorm.registration.landmarks import align_acpc
from brainnorm.space.image import Array, Image
from brainnorm.space.mesh import Mesh
from brainnorm.space.names import is_surface_ras
from brainnorm.space.points import Points, check_placement
from brainnorm.space.transform import Affine
from brainnorm.surface import FlatMap, Hemisphere, flat_map, read_hemisphere
from brainnorm.surface.folding import sulcal_depth_mm
from brainnorm.surface.reading import c_ras_of


def scan_of(subject: Subject) -> Image | Path | None:
    """The subject's T1, or else the one in its folder of surfaces."""
    surfaces = subject.values.get("surfaces")
    return subject.values.get("image") or (
        scan_in(surfaces) if isinstance(surfaces, Path) else None
    )


def as_written(source: Points | TableSource) -> Points:
    """Without the reader's warning of surface RAS, which `Brain.on_scan` converts."""
    if isinstance(source, Points):
        return source
    with collect_warnings() as warnings:
        points = read_points(source)
    for message in warnings:
        if not (is_surface_ras(points.space) and "c_ras" in message):
            warn(message)
    return points


def given_hemispheres(subject: Subject) -> dict[str, Hemisphere]:
    """Its `surfaces`, if they are in memory: one hemisphere, or a pair."""
    given = subject.values.get("surfaces")
    return {
        h.side: h
        for h in (given if isinstance(given, tuple | list) else [given])
        if isinstance(h, Hemisphere)
    }


class Brain:
    """`parcellation` names one in a folder of surfaces. `sides` are those of the study."""

    def __init__(
        self,
        subject: Subject,
        sides: tuple[str, ...],
        parcellation: str | None,
        checkpoints: Checkpoints,
    ) -> None:
        self.subject = subject
        self.scan = scan_of(subject)
        self._sides = sides
        self._parcellation = subject.values.get("parcellation", parcellation)
        self._checkpoints = checkpoints
        self._work = Work(subject, checkpoints)
        self._cortices: dict[str, Hemisphere] = {}

    @cached_property
    def _analysis(self) -> Analysis:
        if self.scan is None:
            raise InputError("It has no `image`, which the volume methods need. Give its T1.")
        values = {**self.subject.values, "image": self.scan}
        return Analysis(replace(self.subject, values=values), self._checkpoints)

    @cached_property
    def head(self) -> Analysis:
        self._analysis.check_kind()
        return self._analysis

    @property
    def image(self) -> Image | None:
        """For its grid, which takes no analysis."""
        return None if self.scan is None else self._analysis.image

    @cached_property
    def sides(self) -> tuple[str, ...]:
        """Those of the study for which it has a cortex, or can be given one."""
        given = self.subject.values.get("surfaces")
        if given is None:
            return () if self.scan is None else self._sides
        if not isinstance(given, Path):
            has = list(given_hemispheres(self.subject))
        elif given.is_dir():
            has = [side for side in SIDES if hemisphere_files(given, side)]
        else:
            has = [side for side in SIDES if side == side_in_name(given)]
        # With none, asking for the first says what is wrong.
        return tuple(side for side in self._sides if side in has) or self._sides[:1]

    def cortex(self, side: str) -> Hemisphere:
        """In the scan's coordinates, with whatever parcels came with its surfaces."""
        if side not in self._cortices:
            self._cortices[side] = self._cortex(side)
        return self._cortices[side]

    def _cortex(self, side: str) -> Hemisphere:
        given = self.subject.values.get("surfaces")
        if given is None:
            return self._cortex_from_scan(side)
        if not isinstance(given, Path):
            if side not in (own := given_hemispheres(self.subject)):
                raise InputError(f"Its surface is {' and '.join(own)}, and the study is of {side}.")
            return own[side]
        named = side if given.is_dir() or len(self._sides) == 1 else side_in_name(given)
        cortex = read_hemisphere(given, named, parcellation=self._parcellation_of(side))
        return with_depth(cortex, _depth_mm(self._work, side, cortex.surface))

    def _parcellation_of(self, side: str) -> str | Path | None:
        """In a study of both sides, one side's file stands for the other's too."""
        given = self._parcellation
        is_one_of_two = isinstance(given, Path) and len(self._sides) > 1
        return file_of_side(given, side) if is_one_of_two else given

    def _cortex_from_scan(self, side: str) -> Hemisphere:
        if self.scan is None:
            raise InputError("It has no cortex. Give its `surfaces`, or its T1 as `image`.")
        found = _cortex_from_scan(self.head, side)
        return unpack(found, side, f"The cortex of {self.subject.id}")

    @cached_property
    def given_structures(self) -> Structures | None:
        """Its `labels`, or else the label volume in its folder of surfaces."""
        given, surfaces = (self.subject.values.get(key) for key in ("labels", "surfaces"))
        if given is None and isinstance(surfaces, Path):
            given = labels_in(surfaces)
        is_ours = (
            "labels" in self.subject.values and self.subject.text("labelled_by") == LABELLED_BY
        )
        return None if given is None else read_structures(given, is_ours)

    @cached_property
    def model_structures(self) -> Structures:
        """What `brainnorm label` finds in its T1."""
        return Structures.of_reference(self.head.structures.labels, model_labelled=True)

    def on_scan(self, points: Points) -> Points:
        """Shifted onto the scan, if they declare FreeSurfer's surface RAS."""
        if not is_surface_ras(points.space):
            return points
        given = self.subject.values.get("surfaces")
        if isinstance(given, Path) and (given.is_file() or hemisphere_files(given, self.sides[0])):
            c_ras = c_ras_of(self.cortex(self.sides[0]))
            if c_ras is not None and c_ras.any():
                return replace(points, positions_mm=points.positions_mm + c_ras, space="")
        return points_on_scan(points, self.image, "Add the T1 in the column `image`.")

    @cached_property
    def to_acpc(self) -> Affine | None:
        """From its landmarks, else from its scan, else from the shape of its cortex."""
        if (landmarks := self.subject.values.get("landmarks")) is not None:
            points = self.on_scan(as_written(landmarks))
            if self.image is not None:
                check_placement(points, self.image, "Its `landmarks`")
            return align_acpc(points).moving_to_fixed
        if self.scan is not None:
            return acpc.acpc_by(self.head.affine.linear)
        return (
            acpc.acpc_by(acpc.fit_reference_to(self.cortex(self.sides[0]))) if self.sides else None
        )

    def aligned_cortex(self, side: str) -> Hemisphere:
        assert self.to_acpc is not None
        return _aligned(self.cortex(side), self.to_acpc)

    def flat(self, side: str) -> FlatMap:
        """In the common position."""
        cortex = self.cortex(side)
        assert self.to_acpc is not None
        found = _flat(self._work, side, shape_of(cortex), self.to_acpc)
        return FlatMap(cortex, unpack_mesh(found))


def shape_of(cortex: Hemisphere) -> Hemisphere:
    """Without its parcels and the like, so that changing those costs no registration."""
    bare = replace(cortex, parcellation=None, inflated=None, files={})
    vars(bare).update({k: v for k, v in vars(cortex).items() if k in ("depth_mm", "spherical")})
    return bare


def _aligned(cortex: Hemisphere, to_acpc: Affine) -> Hemisphere:
    aligned = cortex.moved(to_acpc)
    if "spherical" in vars(cortex):
        aligned = replace(aligned, sphere=cortex.spherical.vertices_mm)
    return aligned


@step(lambda side, _: f"depth-{side}")
def _depth_mm(_: Work, side: str, surface: Mesh) -> Array:
    return sulcal_depth_mm(surface)


@step(lambda side: f"cortex-{side}")
def _cortex_from_scan(head: Analysis, side: str) -> Arrays:
    grey, white = head.grey_and_white
    to_scan = head.fit(WARP).fixed_to_moving
    return pack(cortex_from_scan(grey, white, to_scan, load_reference(), side))


@step(lambda side, *_: f"flat-{side}")
def _flat(_: Work, side: str, cortex: Hemisphere, to_acpc: Affine) -> Arrays:
    return pack_mesh(flat_map(_aligned(cortex, to_acpc)).mesh)

"""What is derived from one patient's files. Each slow step is done on first use, and kept."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

from brainnorm import registration
from brainnorm.batch.checkpoints import Arrays, Checkpoints, fingerprint
from brainnorm.csm import acpc
from brainnorm.csm.atlas import Atlas, read_curves, scan_as_reference, scan_in, space_of
from brainnorm.csm.from_scan import cortex_from_scan
from brainnorm.csm.mappings import SurfaceMapping, VolumeMapping, between_spaces
from brainnorm.csm.packing import pack, pack_mesh, unpack, unpack_mesh, with_depth
from brainnorm.csm.settings import Settings
from brainnorm.head.extraction import Extraction, extract
from brainnorm.head.fit import fit_to_reference, is_stripped, warn_if_cut
from brainnorm.io.cohort import Subject
from brainnorm.io.images import read_image
from brainnorm.io.points import read_points
from brainnorm.problems import InputError, warn
from brainnorm.reference import Reference, load_reference
from brainnorm.registration.landmarks import align_acpc
from brainnorm.registration.placement import Placement
from brainnorm.space.image import Image
from brainnorm.space.mesh import Mesh
from brainnorm.space.points import Points, check_placement
from brainnorm.space.transform import Affine, Transform, chain
from brainnorm.surface import (
    Correspondence,
    FlatMap,
    Hemisphere,
    flat_map,
    read_hemisphere,
    register_surface,
)


def scan_of(subject: Subject) -> Image | Path | None:
    """The subject's T1, or else the one in its FreeSurfer folder."""
    surfaces = subject.values.get("surfaces")
    return subject.values.get("image") or (
        scan_in(surfaces) if isinstance(surfaces, Path) else None
    )


class Patient:
    def __init__(
        self, subject: Subject, atlas: Atlas, settings: Settings, checkpoints: Checkpoints
    ) -> None:
        self.subject = subject
        self.atlas = atlas
        self.settings = settings
        self.scan = scan_of(subject)
        surfaces = subject.values.get("surfaces")
        self.space = space_of(surfaces) if isinstance(surfaces, Path) else ""
        self._checkpoints = checkpoints
        self._done: dict[str, Arrays] = {}

    def _kept(self, step: str, inputs: Any, compute: Callable[[], Arrays]) -> Arrays:
        if step not in self._done:
            self._done[step] = self._checkpoints.cached(step, self.subject.id, inputs, compute)
        return self._done[step]

    @cached_property
    def _image(self) -> Image:
        if self.scan is None:
            raise InputError("It has no `image`, which the volume methods need. Give its T1.")
        return self.scan if isinstance(self.scan, Image) else read_image(self.scan)

    @cached_property
    def _scan_key(self) -> str:
        """Also of the reference, which every step on the scan depends on."""
        return fingerprint((self.scan, load_reference().t1)) if self._checkpoints.folder else ""

    @cached_property
    def _stripped(self) -> bool:
        return is_stripped(self._image)

    @cached_property
    def _extraction(self) -> Extraction:
        return extract(self._image)

    @cached_property
    def _atlas_scan(self) -> tuple[Reference, bool]:
        assert self.atlas.scan is not None
        return scan_as_reference(self.atlas.scan)

    def _fitted(self, kind: str, to_atlas_scan: bool = False) -> Transform:
        """From the reference, or from the atlas's own scan, to the patient."""

        def compute() -> Arrays:
            image, target, stripped = self._image, None, self._stripped
            if to_atlas_scan:
                target, target_is_stripped = self._atlas_scan
                if target_is_stripped and not stripped:
                    image, stripped = (
                        image.with_data(image.data * self._extraction.brain.data),
                        True,
                    )
            fit = fit_to_reference(
                image,
                registration.Settings(kind),
                stripped=stripped,
                initial=None if kind == "affine" else self._fitted("affine", to_atlas_scan),
                reference=target,
            )
            return Placement.of(fit).to_arrays()

        step, target = (f"{kind}-atlas", self.atlas.scan) if to_atlas_scan else (kind, None)
        found = self._kept(step, (self._scan_key, target), compute)
        return Placement.from_arrays(found).fixed_to_moving

    def by_volume(self, kind: str) -> VolumeMapping:
        if self.atlas.scan is not None:
            return VolumeMapping(self._fitted(kind, to_atlas_scan=True))
        return VolumeMapping(chain(between_spaces(self.atlas.space, "MNI152"), self._fitted(kind)))

    def by_surface(self) -> SurfaceMapping:
        atlas, cortex = self.atlas.cortex, self.require_cortex()
        curves = read_curves(self.subject.require("curves")) if self.atlas.curves else {}

        def compute() -> Arrays:
            found = register_surface(
                atlas, cortex, fixed_landmarks=self.atlas.curves, moving_landmarks=curves
            )
            return {"vertices": found.moving_sphere.vertices_mm}

        inputs = _shape_of(atlas), _shape_of(cortex), self.atlas.curves, curves
        sphere = Mesh(self._kept("surface", inputs, compute)["vertices"], cortex.surface.faces)
        return SurfaceMapping(Correspondence(atlas, cortex, atlas.spherical, sphere))

    @cached_property
    def cortex(self) -> Hemisphere | None:
        """In the scan's coordinates, with whatever parcels came with its surfaces."""
        side, given = self.settings.hemisphere, self.subject.values.get("surfaces")
        if given is None:
            return None if self.scan is None else self._cortex_from_scan()
        if isinstance(given, Hemisphere):
            if given.side != side:
                raise InputError(f"Its surface is {given.side}, and the study is of {side}.")
            return given
        parcellation = self.subject.values.get("parcellation", self.settings.parcellation)
        cortex = read_hemisphere(given, side, parcellation=parcellation)
        found = self._kept(f"depth-{side}", cortex.surface, lambda: {"mm": cortex.depth_mm})
        return with_depth(cortex, found["mm"])

    def require_cortex(self) -> Hemisphere:
        if self.cortex is None:
            raise InputError("It has no cortex. Give its `surfaces`, or its T1 as `image`.")
        return self.cortex

    def _cortex_from_scan(self) -> Hemisphere:
        side = self.settings.hemisphere

        def compute() -> Arrays:
            to_scan = self._fitted("diffeomorphic")
            warn_if_cut(self._extraction.beyond_view_ml, "its cortex is incomplete")
            masks = self._extraction.intracranial, self._extraction.brain
            return pack(cortex_from_scan(self._image, *masks, to_scan, load_reference(), side))

        found = self._kept(f"cortex-{side}", self._scan_key, compute)
        return unpack(found, side, f"The cortex of {self.subject.id}")

    @cached_property
    def to_acpc(self) -> Affine | None:
        """From its landmarks, else from its scan, else from the shape of its cortex."""
        if (landmarks := self.subject.values.get("landmarks")) is not None:
            points = landmarks if isinstance(landmarks, Points) else read_points(landmarks)
            if self.scan is not None:
                check_placement(points, self._image, "Its `landmarks`")
            return align_acpc(points).moving_to_fixed
        if self.scan is not None:
            return acpc.acpc_by(self._fitted("affine"))
        return None if self.cortex is None else acpc.acpc_by(acpc.fit_reference_to(self.cortex))

    @cached_property
    def aligned_cortex(self) -> Hemisphere:
        cortex = self.require_cortex()
        assert self.to_acpc is not None
        aligned = cortex.moved(self.to_acpc)
        if "spherical" in vars(cortex):
            aligned = replace(aligned, sphere=cortex.spherical.vertices_mm)
        return aligned

    @cached_property
    def flat(self) -> FlatMap | None:
        """In the common position. A cortex that cannot be flattened still has its 3D scores."""
        if self.cortex is None:
            return None
        inputs = _shape_of(self.cortex), self.cortex.flat, self.to_acpc
        try:
            found = self._kept(
                "flat", inputs, lambda: pack_mesh(flat_map(self.aligned_cortex).mesh)
            )
        except InputError as error:
            warn(f"It has no flat map. {error}")
            return None
        return FlatMap(self.cortex, unpack_mesh(found))


def _shape_of(cortex: Hemisphere) -> list[Any]:
    sphere = cortex.sphere_reg if cortex.sphere is None else cortex.sphere
    return [cortex.surface, cortex.white, sphere, cortex.sulc, cortex.curv]

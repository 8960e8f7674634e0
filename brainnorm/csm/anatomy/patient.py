"""One patient, and their correspondence with the atlas by each of our methods."""

from pathlib import Path
from typing import Any

from brainnorm.batch.checkpoints import Arrays, Checkpoints
from brainnorm.batch.steps import Work, remembered, step
from brainnorm.csm.anatomy.brain import Brain, shape_of
from brainnorm.csm.atlas import WholeAtlas, curves_of, space_of
from brainnorm.csm.normalizing.mappings import SurfaceMapping, VolumeMapping, between_spaces
from brainnorm.csm.settings import Settings, sides_of
from brainnorm.head import Analysis
from brainnorm.head.corrections import LESION
from brainnorm.head.structures import WARP
from brainnorm.io.cohort import Subject
from brainnorm.io.cohort.lesion_search import FIND_LESIONS
from brainnorm.reference import Reference, load_reference
from brainnorm.registration.placement import Placement
from brainnorm.space.image import Array
from brainnorm.space.mesh import Mesh
from brainnorm.space.transform import chain
from brainnorm.surface import Correspondence, Hemisphere, register_surface


class Patient(Brain):
    def __init__(
        self, subject: Subject, atlas: WholeAtlas, settings: Settings, checkpoints: Checkpoints
    ) -> None:
        super().__init__(subject, sides_of(settings), settings.parcellation, checkpoints)
        self.atlas = atlas
        self.settings = settings
        surfaces = subject.values.get("surfaces")
        self.space = space_of(surfaces) if isinstance(surfaces, Path) else ""

    def by_volume(self, kind: str) -> VolumeMapping:
        if self.atlas.scan is None:
            to_reference = between_spaces(self.atlas.space, "MNI152")
            # No level is finer than the reference, so the cortex's warp is the same one.
            is_same = (
                kind == WARP.transform and load_reference().t1.spacing_mm.min() >= WARP.finest_mm
            )
            fit = self.head.fit(WARP if is_same else kind)
            return VolumeMapping(chain(to_reference, fit.fixed_to_moving))
        target, target_is_stripped = self.atlas.target
        if self.head.stripped or not target_is_stripped:
            return VolumeMapping(self.head.fit(kind, target=target).fixed_to_moving)
        found = _fit_of_brain_alone(self.head, kind, target)
        return VolumeMapping(Placement.from_arrays(found).fixed_to_moving)

    def by_surface(self, side: str) -> SurfaceMapping:
        atlas, cortex = self.atlas.sides[side], self.cortex(side)
        fixed, curves = atlas.cortex, {}
        if atlas.curves:
            curves = curves_of(self.subject.require("curves"), side, self.settings)
        cortices = shape_of(fixed), shape_of(cortex)
        vertices = _on_atlas_sphere(self._work, side, *cortices, atlas.curves, curves)
        sphere = Mesh(vertices, cortex.surface.faces)
        return SurfaceMapping(Correspondence(fixed, cortex, fixed.spherical, sphere))


@remembered
def _brain_alone(head: Analysis) -> Analysis:
    """To match an atlas that has no skull."""
    brain = head.image.with_data(head.image.data * head.brain().data)
    return Analysis(Subject("brain", {"image": brain, LESION: head.lesion, FIND_LESIONS: "no"}))


@step(lambda kind, _: f"{kind}-stripped")
def _fit_of_brain_alone(head: Analysis, kind: str, target: Reference) -> Arrays:
    return Placement.of(_brain_alone(head).fit(kind, target=target)).to_arrays()


@step(lambda side, *_: f"surface-{side}")
def _on_atlas_sphere(
    _: Work, side: str, fixed: Hemisphere, moving: Hemisphere, fixed_curves: Any, curves: Any
) -> Array:
    found = register_surface(fixed, moving, fixed_landmarks=fixed_curves, moving_landmarks=curves)
    return found.moving_sphere.vertices_mm

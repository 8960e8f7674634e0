"""One scan's analysis, which every study shares."""

from dataclasses import replace

import numpy as np

from brainnorm.batch.checkpoints import Arrays, Checkpoints
from brainnorm.batch.digests import fingerprint
from brainnorm.batch.steps import Work, remembered, step
from brainnorm.head import corrections, packing
from brainnorm.head.corrections import CorrectedMask
from brainnorm.head.extraction import TIGHTNESS, check_tightness, left_by_stripping
from brainnorm.head.extraction.brain import brain_within
from brainnorm.head.extraction.rays import DEPTHS_MM, Rays
from brainnorm.head.extraction.surface import Wall, find_wall, read_profiles
from brainnorm.head.fit import fit_to_reference, warn_if_cut, warn_if_misposed, within_cranium
from brainnorm.head.kind import COMPLAINTS, kind_of
from brainnorm.head.lesions import find_lesion
from brainnorm.head.lesions.telling import warn_of_found, warn_of_touched
from brainnorm.head.structures import WARP, Structures, find_structures
from brainnorm.head.structures.checks import check_against_cranium, check_volumes
from brainnorm.head.structures.template import load_template
from brainnorm.head.tissues.segmenting import (
    Tissues,
    corrected_scan,
    find_outside,
    find_tissues,
    grey_and_white,
    tissues_from,
)
from brainnorm.io.cohort import Subject
from brainnorm.io.cohort.lesion_search import is_searched
from brainnorm.problems import InputError, collect_warnings, warn
from brainnorm.reference import Reference, load_reference
from brainnorm.reference.skull import load_vault
from brainnorm.registration import Registration, Settings
from brainnorm.registration.lesions import painted_over
from brainnorm.registration.scan import Scan
from brainnorm.registration.settings import LINEAR_KINDS
from brainnorm.space.image import Array, Image
from brainnorm.space.resample import resample
from brainnorm.space.transform import Transform, chain
from brainnorm.space.volumes.volume import Volume

_SMALLEST_CAVITY_ML = 50


def _name_of_fit(settings: Settings, *options: object) -> str:
    """Fits that different studies ask for must not replace each other."""
    is_for_atlas = options[0] is load_template()
    variant = fingerprint((settings, is_for_atlas, [bool(option) for option in options]))
    return f"head-{settings.transform}-{variant[:8]}"


class Analysis(Work):
    """Finds each thing in a subject's `image` on first use, and keeps it in the checkpoints.

    The masks, tissues and structures that it gives have the subject's corrections and lesion in
    them, so no study can overlook those.
    """

    def __init__(
        self,
        source: Subject | Image,
        checkpoints: Checkpoints | None = None,
        *,
        threads: int | None = 1,
    ) -> None:
        subject = source if isinstance(source, Subject) else Subject("scan", {"image": source})
        super().__init__(subject, checkpoints, threads=threads)

    @property
    @remembered
    def image(self) -> Image:
        return self.subject.image()

    @property
    @remembered
    def scan(self) -> Scan:
        """The image made ready for matching."""
        return _prepared(self.image)

    @property
    @step("head-stripped")
    def stripped(self) -> bool:
        """Whether it shows a brain without its skull."""
        return bool(self.scan.stripped)

    @property
    @step("head-kind")
    def kind(self) -> str:
        """'T1', 'T2', 'FLAIR', 'PD', 'CT', 'mask', 'unclear', or 'infant' if unmyelinated."""
        return kind_of(self.scan, self._fit(Settings("affine")))

    def check_kind(self, *, refuse: bool = False) -> None:
        """Unless it is a T1, say what it is: in a warning, or with `refuse` in an error.

        A pose that no scanner gives draws a warning too.
        """
        warn_if_misposed(self._fit(Settings("affine")))
        if self.kind != "T1":
            if refuse:
                raise InputError(COMPLAINTS[self.kind])
            warn(COMPLAINTS[self.kind])

    @property
    def affine(self) -> Registration:
        """The whole head's pose and size, lesion and all. The reference is fixed."""
        return _with_its_doubts(self._fit(Settings("affine")))

    @property
    def warp(self) -> Registration:
        """The diffeomorphic fit, with the reference fixed and the scan moving."""
        return self.fit("diffeomorphic")

    @property
    def atlas_warp(self) -> Registration:
        """The fit that lays the atlas of structures over the scan."""
        return _with_its_doubts(self._atlas_warp)

    @property
    def _atlas_warp(self) -> Registration:
        start = self._fit(Settings("affine")).linear
        return self.fit(WARP, target=load_template(), initial=start, judged=False)

    def fit(
        self,
        how: str | Settings,
        *,
        target: Reference | None = None,
        weights: Image | None = None,
        initial: Transform | None = None,
        judged: bool = True,
        target_to_atlas: Transform | None = None,
    ) -> Registration:
        """A fit of any kind to the built-in reference, or to `target`. The scan is moving.

        `weights` say which of the scan's voxels count, and a lesion never does. Nor does the skull
        or scalp in a warp, which a child's would mislead. Unless `initial` is given, any other kind
        starts from the affine fit with the same target and weights.
        A fit that is not `judged` keeps its doubts to itself, as a mere starting point should.
        With `target_to_atlas`, a diffeomorphic warp of a 2 mm T1 goes on from the atlas's warp.
        """
        settings = Settings(how) if isinstance(how, str) else how
        target = None if target is load_reference() else target
        if settings.transform != "diffeomorphic" or not self._is_placed_t1:
            target_to_atlas = None
        fit = self._fit(
            settings, target, weights, initial, self.lesion is not None, target_to_atlas
        )
        return _with_its_doubts(fit) if judged else fit

    @property
    @remembered
    def wall(self) -> Wall | None:
        """The intracranial surface as it is found, which a stripped scan does not show."""
        return None if self.stripped else Wall(self._rays, *self._profiles, **self._wall)

    @property
    @remembered
    def intracranial(self) -> Image:
        """Boolean, on the scan's grid. Of a stripped scan, only what the stripping left."""
        corrected = None if self.stripped else self.corrected_mask("icv")
        return corrected.mask if corrected else self._found_intracranial

    @property
    def beyond_view_ml(self) -> float:
        """The intracranial volume that is estimated to lie outside the scan's grid."""
        return float(self._cavity["beyond_view_ml"])

    @remembered
    def brain(self, tightness: float = TIGHTNESS) -> Image:
        """Boolean, on the scan's grid, with the ventricles and without a lesion.

        `tightness`, from 0 to 1, says how bright a voxel must be to count as brain and not as CSF.
        """
        check_tightness(tightness)
        if corrected := self.corrected_mask("brain"):
            return corrected.mask
        found = self._found_brain(tightness)
        if cavity := self.corrected_mask("icv"):
            found = found.with_data(found.data & cavity.mask.data)
        return found if self.lesion is None else found.with_data(found.data & ~self.lesion.data)

    @remembered
    def corrected_mask(self, name: str) -> CorrectedMask | None:
        """The user's 'brain' or 'icv', if there is one."""
        if corrections.COLUMNS[name] not in self.subject.values:
            return None
        # A stripped scan has only its brain to compare with.
        has_its_own = name == "brain" or not self.stripped
        is_cavity = name == "icv" and has_its_own
        found = self._found_intracranial if is_cavity else self._found_brain(TIGHTNESS)
        return corrections.read_mask(self.subject, name, self.image, found, has_its_own)

    @property
    @remembered
    def lesion(self) -> Image | None:
        """Boolean, on the scan's grid: the subject's `lesion_mask`, or else any that is found."""
        if corrections.LESION in self.subject.values:
            return corrections.read_lesion(self)
        found = self._found_lesion if is_searched(self.subject) else None
        return packing.unpacked_mask("mask", found) if found else None

    @property
    def lesion_ml(self) -> float:
        return 0.0 if self.lesion is None else float(corrections.volume_ml(self.lesion))

    @property
    @remembered
    def healthy(self) -> Image | None:
        """Weights on the scan's grid that leave out the lesion, if there is one."""
        lesion = self.lesion
        return None if lesion is None else lesion.with_data((~lesion.data).view(np.uint8))

    @property
    @remembered
    def tissues(self) -> Tissues:
        """The six classes. A lesion is background.

        The brain is outlined by the subject's corrected mask, or else by its `mask` if it has one.
        """
        if self.stripped:
            return self.brain_tissues
        outer = find_outside(self._inner_tissues, self._without_bias(), self.intracranial)
        found = {**self._inner_tissues, **outer}
        return tissues_from(found, self._without_bias(), self.image, self.affine)

    @property
    @remembered
    def brain_tissues(self) -> Tissues:
        """As `tissues`, with bone and soft tissue left as background, which takes less work."""
        fit = None if self.stripped else self.affine
        return tissues_from(self._inner_tissues, self._without_bias(), self.image, fit)

    @property
    def grey_and_white(self) -> tuple[Image, Image]:
        """Those of `tissues`, cropped to the brain, which takes less work."""
        return grey_and_white(self._inner_tissues, self.image)

    @property
    @remembered
    def structures(self) -> Structures:
        """Every structure of the reference, on the scan's grid. Only a T1 is labelled."""
        found = Structures.unpacked(self._found_structures)
        labels = self._corrected_labels(found.labels)
        corrected = found.with_labels(labels)
        check_volumes(corrected.volumes_mm3, found.is_cut)
        if (lesion := self.lesion) is not None:
            if (
                corrections.COLUMNS["labels"] in self.subject.values
                and labels.data[lesion.data].any()
            ):
                warn(
                    "Its corrected label map has labels within its lesion. They count as you drew "
                    "them: erase them there, or correct the lesion's mask."
                )
            else:
                warn_of_touched(found.labels, lesion)
                labels = labels.with_data(np.where(lesion.data, np.uint8(0), labels.data))
        if not self.stripped:
            check_against_cranium(labels, self.intracranial, lesion)
        return replace(corrected, labels=labels)

    @property
    def structures_in_lesion(self) -> Array:
        """The label that each voxel would have had, of those that a lesion left without one."""
        if (lesion := self.lesion) is None:
            return np.empty(0, np.uint8)
        found = Structures.unpacked(self._found_structures).labels
        return found.data[lesion.data & (self.structures.labels.data == 0)]

    def within_corrected_masks(self, labels: Image) -> Image:
        """Any labels on the scan's grid, without what the user took out of its brain or cranium."""
        if brain := self.corrected_mask("brain"):
            labels = corrections.without_taken_out(labels, self._found_brain(TIGHTNESS), brain.mask)
        if not self.stripped and (cavity := self.corrected_mask("icv")):
            labels = corrections.without_taken_out(labels, self._found_intracranial, cavity.mask)
        return labels

    def _corrected_labels(self, labels: Image) -> Image:
        """An edited label map stands as it is. Any other follows the corrected masks."""
        if corrections.COLUMNS["labels"] in self.subject.values:
            return corrections.read_label_map(self.subject, labels)
        if brain := self.corrected_mask("brain"):
            labels = corrections.within_brain(labels, self._found_brain(TIGHTNESS), brain.mask)
        if not self.stripped and (cavity := self.corrected_mask("icv")):
            labels = corrections.within_cavity(labels, self._found_intracranial, cavity.mask)
        return labels

    @remembered
    def _fit(
        self,
        settings: Settings,
        target: Reference | None = None,
        weights: Image | None = None,
        initial: Transform | None = None,
        around_lesion: bool = False,
        target_to_atlas: Transform | None = None,
    ) -> Registration:
        packed = self._packed_fit(
            settings, target, weights, initial, around_lesion, target_to_atlas
        )
        return packing.unpacked_fit(packed, settings, self.threads)

    @step(_name_of_fit)
    def _packed_fit(
        self,
        settings: Settings,
        target: Reference | None,
        weights: Image | None,
        initial: Transform | None,
        around_lesion: bool,
        target_to_atlas: Transform | None,
    ) -> Arrays:
        affine = Settings("affine", settings.method)
        if initial is None and (settings != affine or around_lesion):
            initial = self._fit(affine, target, weights).linear
        scan: Image | Scan = self.scan
        if around_lesion and (healthy := self.healthy) is not None:
            scan, weights = self._painted, _weighted(healthy, weights)
        cranium = None if settings.transform in LINEAR_KINDS else self._rough_cranium
        if cranium is not None:
            weights = _weighted(cranium, weights)
        guide = None
        # A finer scan lands a tenth of a millimetre better by a warp that starts afresh.
        if target_to_atlas is not None and self.scan.resolution_mm == WARP.finest_mm:
            to_scan = self._atlas_warp
            guide = None if to_scan.flagged else chain(target_to_atlas, to_scan.fixed_to_moving)
        with collect_warnings():  # The fit carries its doubts, and `fit` raises them.
            fit = fit_to_reference(
                scan,
                settings,
                stripped=self.stripped,
                mask=weights,
                initial=initial,
                guide=guide,
                reference=target,
                threads=self.threads,
            )
        if cranium is not None:
            fit = within_cranium(fit, (target or load_reference()).brain_mask, cranium)
        return packing.packed_fit(fit)

    @property
    def _is_placed_t1(self) -> bool:
        """The networks know nothing else. Any other scan has a warning of its own."""
        return self.kind == "T1" and not self._fit(Settings("affine")).flagged

    @property
    @remembered
    def _rough_cranium(self) -> Image | None:
        """The intracranial mask at about 2 mm, which is quicker to find."""
        if not self._is_placed_t1 or (wall := self.wall) is None:
            return None
        level = self.scan.level(2)
        grid = Image(level.data, level.grid.voxel_to_world)
        if corrected := self.corrected_mask("icv"):
            mask = resample(corrected.mask, grid, interpolation="nearest", threads=1).data > 0
        else:
            mask, _ = wall.rays.enclosed(wall.depths_mm.clip(*DEPTHS_MM[[0, -1]]), grid)
        return grid.with_data(mask.view(np.uint8))

    @property
    @step("head-lesion")
    def _found_lesion(self) -> Arrays:
        """Empty if there is none."""
        if not self._is_placed_t1:
            return {}
        linear = self.affine.linear
        if (lesion := find_lesion(self.image, self.scan, linear, self._rough_cranium)) is None:
            return {}
        warn_of_found(lesion, linear)
        return packing.packed_mask("mask", lesion)

    @property
    @remembered
    def _painted(self) -> Image:
        """With any lesion replaced by a continuation of the tissue around it."""
        return (
            self.image if (healthy := self.healthy) is None else painted_over(self.image, healthy)
        )

    @property
    def _rays(self) -> Rays:
        return Rays(load_vault(), self.affine.linear)

    @property
    @remembered
    def _profiles(self) -> tuple[Array, ...]:
        return read_profiles(self.scan, self._rays)

    @property
    @step("head-wall")
    def _wall(self) -> Arrays:
        wall = find_wall(self._rays, *self._profiles)
        return {"depths_mm": wall.depths_mm, "errors_mm": wall.errors_mm, "seen": wall.seen}

    @property
    @step("head-cavity")
    def _cavity(self) -> Arrays:
        image = self.image
        if (wall := self.wall) is None:
            mask, beyond_ml = left_by_stripping(image, self._rays), 0.0
        else:
            mask, beyond_ml = wall.rays.enclosed(wall.depths_mm.clip(*DEPTHS_MM[[0, -1]]), image)
        if np.count_nonzero(mask) * image.voxel_volume_mm3 < 1000 * _SMALLEST_CAVITY_ML:
            raise InputError(
                "No brain was found. Check that it is a T1 of a head, with true voxel sizes."
            )
        packed = packing.packed_mask("mask", image.with_data(mask))
        return {**packed, "beyond_view_ml": np.array(beyond_ml)}

    @property
    @remembered
    def _found_intracranial(self) -> Image:
        return packing.unpacked_mask("mask", self._cavity)

    def _found_brain(self, tightness: float) -> Image:
        return packing.unpacked_mask("mask", self._packed_brain(tightness))

    @step(lambda tightness: "head-brain" if tightness == TIGHTNESS else "head-brain-other")
    def _packed_brain(self, tightness: float) -> Arrays:
        scan, linear = self.scan.native, self.affine.linear
        brain = brain_within(self.image, scan, self._found_intracranial, linear, tightness)
        return packing.packed_mask("mask", brain)

    @property
    @step("head-inner-tissues")
    def _inner_tissues(self) -> Arrays:
        self.check_kind(refuse=True)
        outlines = None if self.stripped else (self.brain(), self.intracranial)
        if outlines:
            warn_if_cut(self.beyond_view_ml, "the volumes are too small")
        if corrected := self.corrected_mask("brain"):
            mask: Image | None = corrected.mask
        else:
            mask = self.subject.mask() if "mask" in self.subject.values else None
        return find_tissues(self.image, outlines, mask, self.lesion)

    @remembered
    def _without_bias(self) -> Volume:
        return corrected_scan(self._inner_tissues, self.image, self.stripped)

    @property
    @step("head-structures")
    def _found_structures(self) -> Arrays:
        self.check_kind(refuse=True)
        return find_structures(self._painted, self.atlas_warp, self.stripped).packed()


def _weighted(mask: Image, weights: Image | None) -> Image:
    """On the mask's grid."""
    if weights is None:
        return mask
    given = weights.with_data(np.nan_to_num(weights.data.astype(np.float32)).clip(0, 1))
    return mask.with_data(mask.data * resample(given, mask, threads=1).data)


def _with_its_doubts(fit: Registration) -> Registration:
    for doubt in fit.warnings:
        warn(doubt)
    return fit


def _prepared(image: Image) -> Scan:
    # Some programs strip the skull by writing NaN.
    if image.data.dtype.kind == "f" and not (known := np.isfinite(image.data)).all():
        zeroed = Scan(image.with_data(np.where(known, image.data, 0)), None, "T1")
        if zeroed.stripped:
            return zeroed
    return Scan(image, None, "T1")

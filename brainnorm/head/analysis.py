"""One scan's analysis, which every study shares."""

import functools
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

import numpy as np

from brainnorm.batch.checkpoints import Arrays, Checkpoints, fingerprint
from brainnorm.head import packing
from brainnorm.head.extraction import TIGHTNESS, check_tightness, left_by_stripping
from brainnorm.head.extraction.brain import brain_within
from brainnorm.head.extraction.rays import DEPTHS_MM, Rays
from brainnorm.head.extraction.surface import Wall, find_wall, read_profiles
from brainnorm.head.fit import fit_to_reference, warn_if_cut
from brainnorm.head.kind import COMPLAINTS, kind_of
from brainnorm.head.structures import WARP, Structures, find_structures
from brainnorm.head.tissues.segmenting import (
    Tissues,
    corrected_scan,
    find_outside,
    find_tissues,
    grey_and_white,
    tissues_from,
)
from brainnorm.io.cohort import Subject
from brainnorm.problems import InputError, collect_warnings, warn
from brainnorm.reference import Reference, load_reference
from brainnorm.reference.skull import load_vault
from brainnorm.registration import Registration, Settings
from brainnorm.registration.scan import Scan
from brainnorm.space.image import Image
from brainnorm.space.threads import using_threads
from brainnorm.space.transform import Transform

T = TypeVar("T")

_SMALLEST_CAVITY_ML = 50


class Analysis:
    """Finds each thing in a subject's `image` on first use, and keeps it in the checkpoints.

    Every use of a result repeats its warnings, so a study hears the same whichever came first.
    Results are shared: do not change their arrays. Make one in the worker, and do not send it.
    """

    def __init__(
        self,
        source: Subject | Image,
        checkpoints: Checkpoints | None = None,
        *,
        threads: int | None = 1,
    ) -> None:
        self.subject = source if isinstance(source, Subject) else Subject("scan", {"image": source})
        self.checkpoints = checkpoints or Checkpoints(None)
        self.threads = threads
        self._found: dict[Hashable, tuple[Any, list[str]]] = {}

    @property
    def image(self) -> Image:
        return self._once("image", self.subject.image)

    @property
    def scan(self) -> Scan:
        """The image made ready for matching."""
        return self._once("scan", lambda: _prepared(self.image))

    @property
    def stripped(self) -> bool:
        """Whether it shows a brain without its skull."""
        found = self._step("stripped", (), lambda: {"stripped": np.array(self.scan.stripped)})
        return bool(found["stripped"])

    @property
    def kind(self) -> str:
        """'T1', 'T2', 'FLAIR', 'PD', 'CT', 'mask', or 'infant' for an unmyelinated brain."""

        def find() -> Arrays:
            scan = self.scan
            with collect_warnings():  # They reach whoever uses the fit itself.
                fit = None if self.stripped else self.affine
            return {"kind": np.array(kind_of(scan, fit))}

        return str(self._step("kind", (), find)["kind"])

    def check_kind(self, *, refuse: bool = False) -> None:
        """Unless it is a T1, say what it is: in a warning, or with `refuse` in an error."""
        if self.kind != "T1":
            if refuse:
                raise InputError(COMPLAINTS[self.kind])
            warn(COMPLAINTS[self.kind])

    @property
    def affine(self) -> Registration:
        """The affine fit, with the reference fixed and the scan moving."""
        return self.fit("affine")

    @property
    def warp(self) -> Registration:
        """The diffeomorphic fit, with the reference fixed and the scan moving."""
        return self.fit("diffeomorphic")

    def fit(
        self,
        how: str | Settings,
        *,
        target: Reference | None = None,
        weights: Image | None = None,
        initial: Transform | None = None,
    ) -> Registration:
        """A fit of any kind to the built-in reference, or to `target`. The scan is moving.

        `weights` say which of the scan's voxels count. Unless `initial` is given, any other kind
        starts from the affine fit with the same target and weights.
        """
        settings = Settings(how) if isinstance(how, str) else how
        target = None if target is load_reference() else target
        affine = Settings("affine", settings.method)
        given = (
            target and (target.t1, target.brain_mask, target.intracranial_mask),
            weights,
            initial,
        )
        inputs = fingerprint((settings, given))
        # Fits that different studies ask for must not replace each other.
        variant = fingerprint((settings, [part is None for part in given]))[:8]

        def find() -> Arrays:
            start = initial
            if start is None and settings != affine:
                with collect_warnings():  # The new fit is judged afresh.
                    start = self.fit(affine, target=target, weights=weights).linear
            fit = fit_to_reference(
                self.scan,
                settings,
                stripped=self.stripped,
                mask=weights,
                initial=start,
                reference=target,
                threads=self.threads,
            )
            return packing.packed_fit(fit)

        def load() -> Registration:
            found = self.kept(f"{settings.transform}-{variant}", inputs, find)
            return packing.unpacked_fit(found, settings, self.threads)

        return self._once(("fit", inputs), load)

    @property
    def wall(self) -> Wall | None:
        """The intracranial surface, which a stripped scan does not show."""

        def load() -> Wall:
            rays = self._rays
            profiles = read_profiles(self.scan, rays)

            def find() -> Arrays:
                wall = find_wall(rays, *profiles)
                return {"depths_mm": wall.depths_mm, "errors_mm": wall.errors_mm, "seen": wall.seen}

            return Wall(rays, *profiles, **self.kept("wall", (), find))

        return None if self.stripped else self._once("wall", load)

    @property
    def intracranial(self) -> Image:
        """Boolean, on the scan's grid. Of a stripped scan, only what the stripping left."""
        return self._once("intracranial", lambda: packing.unpacked_mask("mask", self._cavity))

    @property
    def beyond_view_ml(self) -> float:
        """The intracranial volume that is estimated to lie outside the scan's grid."""
        return float(self._cavity["beyond_view_ml"])

    def brain(self, tightness: float = TIGHTNESS) -> Image:
        """Boolean, on the scan's grid, with the ventricles.

        `tightness`, from 0 to 1, says how bright a voxel must be to count as brain and not as CSF.
        """
        check_tightness(tightness)

        def find() -> Arrays:
            scan, linear = self.scan.native, self.affine.linear
            brain = brain_within(self.image, scan, self.intracranial, linear, tightness)
            return packing.packed_mask("mask", brain)

        step = "brain" if tightness == TIGHTNESS else "brain-other"
        return self._once(
            ("brain", tightness),
            lambda: packing.unpacked_mask("mask", self.kept(step, tightness, find)),
        )

    @property
    def tissues(self) -> Tissues:
        """The six classes. The subject's `mask`, if it has one, outlines the brain."""

        def load() -> Tissues:
            found, image = self._inner_tissues, self.image
            corrected = corrected_scan(found, image, self.stripped)
            if self.stripped:
                return tissues_from(found, corrected, image, None)
            outside = self.kept(
                "outer-tissues",
                self.subject.values.get("mask"),
                lambda: find_outside(found, corrected, self.intracranial),
            )
            return tissues_from({**found, **outside}, corrected, image, self.affine)

        return self._once("tissues", load)

    @property
    def grey_and_white(self) -> tuple[Image, Image]:
        """Those of `tissues`, cropped to the brain, which takes less work."""
        return grey_and_white(self._inner_tissues, self.image)

    @property
    def structures(self) -> Structures:
        """Every structure of the reference, on the scan's grid. Only a T1 is labelled."""

        def find() -> Arrays:
            self.check_kind(refuse=True)
            return find_structures(self.image, self.fit(WARP), self.stripped).packed()

        return self._once(
            "structures", lambda: Structures.unpacked(self.kept("structures", (), find))
        )

    def kept(self, step: str, inputs: Any, find: Callable[[], Arrays]) -> Arrays:
        """What `find` gives, kept until this scan, the reference or these further inputs change."""
        return self.checkpoints.cached(f"head-{step}", self.subject.id, (self.key, inputs), find)

    @functools.cached_property
    def key(self) -> str:
        """A digest of the scan and the reference. Without checkpoints it is empty."""
        source = self.subject.require("image")
        return fingerprint((source, _reference_key())) if self.checkpoints.folder else ""

    @property
    def _rays(self) -> Rays:
        return Rays(load_vault(), self.affine.linear)

    @property
    def _inner_tissues(self) -> Arrays:
        given = self.subject.values.get("mask")

        def find() -> Arrays:
            self.check_kind(refuse=True)
            outlines = None if self.stripped else (self.brain(), self.intracranial)
            if outlines:
                warn_if_cut(self.beyond_view_ml, "the volumes are too small")
            mask = None if given is None else self.subject.mask()
            return find_tissues(self.image, outlines, mask)

        return self._step("inner-tissues", given, find)

    @property
    def _cavity(self) -> Arrays:
        def find() -> Arrays:
            image = self.image
            if (wall := self.wall) is None:
                mask, beyond_ml = left_by_stripping(image, self._rays), 0.0
            else:
                mask, beyond_ml = wall.rays.enclosed(
                    wall.depths_mm.clip(*DEPTHS_MM[[0, -1]]), image
                )
            if np.count_nonzero(mask) * image.voxel_volume_mm3 < 1000 * _SMALLEST_CAVITY_ML:
                raise InputError(
                    "No brain was found. Check that it is a T1 of a head, with true voxel sizes."
                )
            packed = packing.packed_mask("mask", image.with_data(mask))
            return {**packed, "beyond_view_ml": np.array(beyond_ml)}

        return self._step("cavity", (), find)

    def _step(self, step: str, inputs: Any, find: Callable[[], Arrays]) -> Arrays:
        return self._once(step, lambda: self.kept(step, inputs, find))

    def _once(self, name: Hashable, find: Callable[[], T]) -> T:
        if name not in self._found:
            warnings: list[str] = []
            try:
                with collect_warnings() as warnings, using_threads(self.threads):
                    self._found[name] = find(), warnings
            except InputError:
                _repeat(warnings)
                raise
        value, warnings = self._found[name]
        _repeat(warnings)
        return value


def _repeat(warnings: list[str]) -> None:
    for message in warnings:
        warn(message)


def _prepared(image: Image) -> Scan:
    # Some programs strip the skull by writing NaN.
    if image.data.dtype.kind == "f" and not (known := np.isfinite(image.data)).all():
        zeroed = Scan(image.with_data(np.where(known, image.data, 0)), None, "T1")
        if zeroed.stripped:
            return zeroed
    return Scan(image, None, "T1")


@functools.cache
def _reference_key() -> str:
    return fingerprint(load_reference().t1)

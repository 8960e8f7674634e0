"""The further images, label maps and surfaces of a subject, which go along with its T1."""

from collections.abc import Collection
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from brainnorm import registration
from brainnorm.head import Analysis
from brainnorm.io import cortex
from brainnorm.io.cohort import Subject
from brainnorm.io.images import image_ending, read_image, read_voxels
from brainnorm.io.labels import as_mask, read_labels
from brainnorm.io.limits import check_image_size
from brainnorm.io.surfaces import read_mesh
from brainnorm.problems import InputError, collect_warnings, warn
from brainnorm.space.image import Image
from brainnorm.space.inverse import inverse_points
from brainnorm.space.mesh import Mesh
from brainnorm.space.points import Points, check_placement
from brainnorm.space.resample import resample
from brainnorm.space.segmentation import Segmentation, as_label_map, looks_labelled
from brainnorm.space.transform import Affine, Transform, chain

LESION = "lesion_mask"
_IMAGES = ("t2", "labels", "mask", "gm", "wm", "csf")
_MADE_FROM_THE_T1 = ("gm", "wm", "csf")
_IDENTITY = Affine(np.eye(4))


def image_columns(subject: Subject) -> list[str]:
    """Those that hold a volume of any sort, besides the T1."""

    def holds_volume(column: str, value: Any) -> bool:
        if isinstance(value, Path):
            return column in _IMAGES or column.endswith("_mask") or bool(image_ending(value))
        return isinstance(value, Image | Segmentation)

    return [
        column
        for column, value in subject.values.items()
        if column != "image" and not column.startswith("transform") and holds_volume(column, value)
    ]


def is_outline(column: str) -> bool:
    return column in ("labels", "mask") or column.endswith("_mask")


def surfaces_of(subject: Subject) -> dict[str, Mesh | Path]:
    """Its meshes by column, and the pial and white surfaces of its FreeSurfer folder by name."""
    found = {
        column: value
        for column, value in subject.values.items()
        if column.partition("_")[0] == "mesh" and isinstance(value, Mesh | Path)
    }
    if isinstance(folder := subject.values.get("surfaces"), Path):
        for side in cortex.SIDES:
            files = cortex.hemisphere_files(folder, side)
            found |= {f"{side}_{part}": files[part] for part in ("pial", "white") if part in files}
    return found


def moved_surface(source: Mesh | Path, scan: Image, target_to_scan: Transform, name: str) -> Mesh:
    mesh = source if isinstance(source, Mesh) else read_mesh(source)
    some_mm = mesh.vertices_mm[:: len(mesh.vertices_mm) // 100 + 1]
    check_placement(Points(("a vertex",) * len(some_mm), some_mm), scan, f"Its `{name}`")
    return Mesh(inverse_points(target_to_scan, mesh.vertices_mm), mesh.faces)


class Companions:
    """Reads a subject's further volumes, and finds where each lies on its T1."""

    def __init__(self, head: Analysis, already_aligned: Collection[str]) -> None:
        self._head, self._values = head, head.subject.values
        self._scans = [
            column
            for column in image_columns(head.subject)
            if not is_outline(column) and column not in (*_MADE_FROM_THE_T1, *already_aligned)
        ]
        self._alignments: dict[str, Affine] = {}

    def inputs(self, column: str) -> Any:
        """All that the placing of this column depends on, besides the T1."""
        scans = self._scans if is_outline(column) else {column} & set(self._scans)
        return self._values.get(column), [self._values[scan] for scan in scans]

    def moved(self, column: str, grid: Image, grid_to_t1: Transform) -> Image | Segmentation:
        thing = self._read(column)
        layers = thing.layers if isinstance(thing, Segmentation) else (thing,)
        check_image_size(
            Path(f"Its `{column}`, once moved,"), grid.shape + layers[0].data.shape[3:]
        )
        grid_to_own = chain(grid_to_t1, self._t1_to(column, thing))
        how = "labels" if isinstance(thing, Segmentation) else "linear"
        moved = [resample(layer, grid, grid_to_own, how, threads=1) for layer in layers]
        if any(layer.data.any() for layer in layers) and not any(m.data.any() for m in moved):
            raise InputError("Nothing of it lands in the target. Check that it is this subject’s.")
        if isinstance(thing, Segmentation):
            return replace(thing, layers=tuple(moved))
        return moved[0].with_data(moved[0].data.astype(np.float32, copy=False))

    def healthy(self) -> Image | None:
        """Weights on the T1's grid that leave out the lesion, if there is one."""
        if LESION not in self._values:
            return None
        thing = self._read(LESION)
        lesion = as_mask(thing, f"Its `{LESION}`") if _holds_anything(thing) else None
        if lesion is None:
            return None
        t1 = self._head.image
        within = resample(lesion, t1, self._t1_to(LESION, thing), threads=1).data > 0
        if not within.any():
            raise InputError(
                f"Its `{LESION}` lies outside its T1. Check that it is this subject’s."
            )
        if within.mean() > 0.5:
            raise InputError(
                f"Its `{LESION}` covers most of the scan. Give 1 in the lesion and 0 elsewhere."
            )
        return t1.with_data((~within).view(np.uint8))

    def _read(self, column: str) -> Image | Segmentation:
        source = self._values[column]
        if isinstance(source, Segmentation):
            return source
        if isinstance(source, Path) and image_ending(source).startswith(".seg"):
            return read_labels(source)
        if isinstance(source, Image):
            image = source
        elif is_outline(column):  # That of a control may be empty.
            image = read_voxels(source)
        else:
            image = read_image(source, components=True)
        if not image.data.any():
            return Segmentation((image.with_data(np.zeros(image.shape, np.uint8)),))
        if is_outline(column) and column != "labels":
            return Segmentation((as_mask(image, f"Its `{column}`"),))
        is_scan = column in ("t2", *_MADE_FROM_THE_T1) or image.data.ndim == 4
        if column == "labels" or (not is_scan and looks_labelled(image.data)):
            return Segmentation((as_label_map(image, f"Its `{column}`"),))
        return image

    def _t1_to(self, column: str, thing: Image | Segmentation) -> Affine:
        """An outline goes with the scan on whose grid it was drawn."""
        if isinstance(thing, Image):
            return self._aligned(column, thing) if column in self._scans else _IDENTITY
        if not _same_grid(thing.layers[0], self._head.image):
            for other in self._scans:
                try:
                    with collect_warnings():  # Its faults are reported when it is moved itself.
                        scan = self._read(other)
                except InputError:
                    continue
                if isinstance(scan, Image) and _same_grid(scan, thing.layers[0]):
                    return self._aligned(other, scan)
        return _IDENTITY

    def _aligned(self, column: str, scan: Image) -> Affine:
        if column in self._alignments:
            return self._alignments[column]
        head = self._head
        if scan.data.ndim == 4:
            scan = scan.with_data(scan.data.mean(axis=3))
        with collect_warnings():
            fit = registration.register(
                head.image,
                scan,
                registration.Settings("rigid"),
                fixed_mask=head.intracranial,
                threads=1,
            )
        stays = fit.flagged and _same_grid(scan, head.image)
        if fit.flagged:
            outcome = (
                "It is on the T1’s grid, so it was left there" if stays else "Check the result"
            )
            warn(
                f"Its `{column}` fits its T1 badly (quality {fit.quality:.2f}). {outcome}. If it "
                f"is aligned already, say so with --already-aligned {column}."
            )
        self._alignments[column] = _IDENTITY if stays else fit.linear
        return self._alignments[column]


def _holds_anything(thing: Image | Segmentation) -> bool:
    return isinstance(thing, Image) or any(layer.data.any() for layer in thing.layers)


def _same_grid(one: Image, other: Image) -> bool:
    return one.shape == other.shape and np.allclose(
        one.voxel_to_world, other.voxel_to_world, atol=1e-2
    )
